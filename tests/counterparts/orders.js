// A counterpart takes one order a line on standard input, as JSON, and answers each with a line.
module.exports = function takeOrders(orders) {
  const lines = require("readline").createInterface({ input: process.stdin });
  lines.on("line", async (line) => {
    const [name, ...values] = JSON.parse(line);
    console.log(`ANSWER ${JSON.stringify((await orders[name](...values)) ?? null)}`);
  });
  lines.on("close", () => process.exit());
  console.log("ANSWER null");
};
