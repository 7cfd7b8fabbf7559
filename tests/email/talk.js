// Sends each of `steps` and collects one reply for it. `{ write }` expects no reply, and `{ raise }` raises.
const net = require('net');
const readline = require('readline');
const { raiseLabel } = require('trapeze');

exports.main = async ({ steps }) => {
  const socket = net.connect(process.env.SMTP_PORT, process.env.SMTP_HOST);
  const lines = readline.createInterface({ input: socket })[Symbol.asyncIterator]();
  const hear = async () => {
    const { value } = await lines.next();
    return value[3] === '-' ? `${value}\n${await hear()}` : value;
  };
  await hear();
  const replies = [];
  for (const step of steps) {
    if (step.raise) await raiseLabel(step.raise);
    else if (step.write) socket.write(step.write.repeat(step.times ?? 1));
    else {
      socket.write(`${step}\r\n`);
      replies.push(await hear());
    }
  }
  console.log(`last reply: ${replies.at(-1)}`);
  return { replies };
};
