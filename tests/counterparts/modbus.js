// A Modbus TCP gateway by modbus-serial. A unit that has no registers stays silent.
const { ServerTCP } = require("modbus-serial");

const units = {};
const requests = [];

const reader = (code) => (start, count, unit, answer) => {
  requests.push([code, unit, start, count]);
  if (!units[unit]) return;
  const found = Array.from({ length: count }, (_, at) => units[unit][`${code}:${start + at}`]);
  if (found.includes(undefined)) answer({ modbusErrorCode: 2, msg: "no such address" });
  else answer(null, found);
};
const single = (code) => (start, unit, answer) =>
  reader(code)(start, 1, unit, (error, found) => answer(error, found?.[0]));
const write = (address, _, unit) => void requests.push(["write", unit, address, 1]);

const server = new ServerTCP(
  {
    getHoldingRegister: single(3),
    getMultipleHoldingRegisters: reader(3),
    getInputRegister: single(4),
    getMultipleInputRegisters: reader(4),
    setRegister: write,
    setCoil: write,
  },
  { host: "127.0.0.1", port: Number(process.argv[2]), unitID: 255 },
);
server.on("socketError", () => {});
server.on("initialized", () =>
  require("./orders")({
    set(unit, start, registers, code = 3) {
      units[unit] ??= {};
      registers.forEach((value, at) => (units[unit][`${code}:${start + at}`] = value));
    },
    // Node's own encoder writes these, so that the tests share no arithmetic with the product.
    floats(unit, start, values, order) {
      const bytes = Buffer.alloc(4 * values.length);
      values.forEach((value, at) => bytes.writeFloatBE(value, 4 * at));
      const sent = Buffer.from(bytes.map((_, at) => bytes[at - (at % 4) + "ABCD".indexOf(order[at % 4])]));
      this.set(unit, start, Array.from({ length: 2 * values.length }, (_, at) => sent.readUInt16BE(2 * at)));
    },
    silence: (unit) => void delete units[unit],
    requests: () => requests.splice(0),
  }),
);
