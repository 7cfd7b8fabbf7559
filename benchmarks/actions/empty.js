function main() {
  return {};
}

module.exports = { main };
