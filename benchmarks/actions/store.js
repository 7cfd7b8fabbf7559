const { store } = require('trapeze');

exports.main = async () => ({ found: (await store.get('key')) === 'value' });
exports.fill = () => store.put('key', 'value');
