'use strict';
/* global document, OffscreenCanvas */
// The page in headless Chromium. SCREENSHOT names a file for a picture of three users' views.

const assert = require('node:assert/strict');
const fs = require('node:fs');
const path = require('node:path');
const { test } = require('node:test');
const puppeteer = require('puppeteer-core');
const { until } = require('../../dev');
const { PASSWORD, withShop } = require('../shop');

const HOSTILE = '<img src=x onerror=alert(1)> é & "co"';

async function submit(page, selector, values = {}) {
  const form = await page.waitForSelector(selector);
  for (const [name, value] of Object.entries(values)) {
    const input = await form.$(`[name=${name}]`);
    await (name === 'photo' ? input.uploadFile(value) : input.evaluate((it, text) => void (it.value = text), value));
  }
  await form.$eval('button', (button) => button.click());
}

const shows = (page, text) => page.waitForFunction((text) => document.body.innerText.includes(text), { polling: 100 }, text);
const textOf = (page) => page.evaluate(() => document.body.innerText);

async function drawLamp(page, file) {
  const bytes = await page.evaluate(async () => {
    const canvas = new OffscreenCanvas(120, 120);
    const pen = canvas.getContext('2d');
    pen.fillStyle = '#6b4f2a';
    [[57, 55, 6, 50], [40, 103, 40, 7]].forEach((box) => pen.fillRect(...box));
    pen.fillStyle = '#f2b632';
    [[42, 12], [78, 12], [96, 58], [24, 58]].forEach((corner) => pen.lineTo(...corner));
    pen.fill();
    return [...new Uint8Array(await (await canvas.convertToBlob()).arrayBuffer())];
  });
  fs.writeFileSync(file, Buffer.from(bytes));
}

async function screenshot(browser, pages, file) {
  const shots = [];
  for (const page of pages) {
    await page.evaluate(() => document.querySelector('#notice').replaceChildren());
    shots.push(`<img style="border: 1px solid #bbb" src="data:image/png;base64,${await page.screenshot({ encoding: 'base64' })}">`);
  }
  const sheet = await browser.newPage();
  await sheet.setViewport({ width: 1440, height: 880 });
  await sheet.setContent(`<body style="margin: 0; display: flex; gap: 9px">${shots.join('')}`);
  await sheet.screenshot({ path: file });
}

test('the owner, a photographer and a client see the same shop differently', async (t) => {
  const browser = await puppeteer.launch({ executablePath: process.env.CHROMIUM ?? '/usr/bin/chromium', args: ['--no-sandbox'], pipe: true });
  t.after(() => browser.close());
  await withShop(async (shop) => {
    const faults = [];
    const open = async (user, password = PASSWORD) => {
      const page = await (await browser.createBrowserContext()).newPage();
      page.setDefaultTimeout(60_000);
      page.on('pageerror', (error) => faults.push(error)).on('dialog', (dialog) => faults.push(dialog.message()));
      await page.setViewport({ width: 472, height: 878 });
      await page.goto(shop.page);
      await submit(page, '.login', { user, password });
      return page;
    };
    const stranger = await open('owen', 'wrong');
    await stranger.waitForSelector('#notice:not(:empty)');
    assert.equal(await stranger.$('#products'), null);
    const [owen, peter, alice] = [await open('owen'), await open('peter'), await open('alice')];

    await submit(peter, '.register', { name: 'Peter', email: 'peter@example.com', phone: '555-0142' });
    await shows(owen, '555-0142');
    const create = async (product) => {
      await submit(owen, '.create', { brand: 'Acme', category: 'Lamps', description: 'Made of brass.', price: '49.90', supplier: 'Brass Works', ...product });
      await owen.waitForSelector(`#product-${product.id}`);
    };
    await create({ id: 'lamp', name: 'Aurora' });
    await submit(owen, '.ask');
    const photo = path.join(shop.dev.state, 'lamp.png');
    await drawLamp(peter, photo);
    await submit(peter, '.upload', { photo });
    await owen.waitForSelector('#product-lamp img[src]');
    assert.doesNotMatch(await textOf(alice), /Aurora/);

    await submit(owen, '#product-lamp .release');
    await alice.waitForFunction(() => document.querySelector('#product-lamp img')?.naturalWidth === 120, { polling: 100 });
    await submit(alice, '.card', { card: '4111111111111111' });
    await shows(alice, 'only the card authority');
    await submit(alice, '#product-lamp .buy', { address: '1 Example Street' });
    await Promise.all([alice, owen].map((page) => shows(page, '$49.90, paid')));

    await create({ id: 'chair', name: 'Prototype 7', category: 'Chairs', description: 'For the spring.', price: '120', supplier: 'Oak and Co' });
    await submit(owen, '.ask');
    await Promise.all([shows(peter, 'Prototype 7'), shows(owen, 'peter has been asked.'), owen.waitForSelector('.ask', { hidden: true })]);
    const [owners, photographers, clients] = await Promise.all([owen, peter, alice].map(textOf));
    assert.match(owners, /Brass Works[^]*1 Example Street[^]*555-0142/);
    assert.doesNotMatch(owners, /4111/);
    assert.doesNotMatch(photographers, /Brass Works|For the spring|Example Street/);
    assert.doesNotMatch(clients, /Brass Works|Prototype 7|555-0142/);
    if (process.env.SCREENSHOT) await screenshot(browser, [owen, peter, alice], process.env.SCREENSHOT);

    await create({ id: 'odd', name: HOSTILE, brand: '<b>Acme</b>', description: '</p><script>alert(2)</script>' });
    await submit(owen, '.ask');
    await submit(owen, '#product-odd .release');
    await Promise.all([peter, alice].map((page) => shows(page, HOSTILE)));
    assert.equal(await alice.$('#product-odd :is(img, b, script)'), null);
    assert.deepEqual(faults, []);

    await shop.users.owen.create({ id: 'lines', name: 'a\r\nBcc: bob@example.com\r\n\r\n<b>x</b>', supplier: 's' });
    await shop.users.owen.confirmRequest('lines');
    const letter = await until('the email', async () => shop.mail().find((message) => message.includes('<b>x</b>')));
    const head = letter.split(/\r?\n\r?\n/)[0];
    assert.match(head, /^Content-Type: text\/plain/m);
    assert.doesNotMatch(head, /^(Bcc|X-Envelope-To):.*bob/m);
  });
});
