// An edge node by Eclipse's sparkplug-client. Its argument is the broker's port.
const client = require("sparkplug-client").newClient({
  serverUrl: `mqtt://127.0.0.1:${process.argv[2]}`,
  username: "",
  password: "",
  groupId: "works",
  edgeNode: "plc",
  clientId: "plc",
});
const commands = [];
const payload = (metrics) => ({ timestamp: Date.now(), metrics });
let born = [];

function birth(metrics = born) {
  born = metrics;
  client.publishNodeBirth(payload([]));
  client.publishDeviceBirth("pump", payload(metrics));
}

client.on("ncmd", ({ metrics }) => {
  commands.push(...metrics.map(({ name, value }) => [name, value]));
  if (metrics.some(({ name, value }) => name === "Node Control/Rebirth" && value === true)) birth();
});
client.once("birth", () =>
  require("./orders")({
    birth,
    data: (metrics, options) => client.publishDeviceData("pump", payload(metrics), options),
    other: () => client.publishDeviceData("valve", payload([])),
    skip: () => void client.incrementSeqNum(),
    death: () => client.publishDeviceDeath("pump", payload([])),
    commands: () => commands,
  }),
);
