// An OPC UA server by node-opcua. Its arguments are its port, and a folder for its certificates.
const path = require("path");
const ua = require("node-opcua");

const [port, folder] = process.argv.slice(2);
const store = (name) =>
  new ua.OPCUACertificateManager({ rootFolder: path.join(folder, name), automaticallyAcceptUnknownCertificate: true });
const held = {};
let server, variables;

function put(name, { value, status = "Good", age_s = 0 }) {
  const many = Array.isArray(value);
  const variant = {
    dataType: ua.DataType.Float,
    arrayType: many ? ua.VariantArrayType.Array : ua.VariantArrayType.Scalar,
    value: many ? new Float32Array(value) : value,
  };
  const space = server.engine.addressSpace.getNamespace("urn:test:plant");
  variables[name] ??= space.addVariable({
    organizedBy: server.engine.addressSpace.rootFolder.objects,
    nodeId: `s=${name}`,
    browseName: name,
    dataType: "Float",
    valueRank: many ? 1 : -1,
    minimumSamplingInterval: 0,
  });
  variables[name].setValueFromSource(variant, ua.StatusCodes[status], new Date(Date.now() - 1000 * age_s));
}

async function start() {
  server = new ua.OPCUAServer({
    port: Number(port),
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    registerServerMethod: ua.RegisterServerMethod.HIDDEN,
    allowAnonymous: false,
    securityPolicies: [ua.SecurityPolicy.None, ua.SecurityPolicy.Basic256Sha256],
    serverCertificateManager: store("server"),
    userCertificateManager: store("users"),
    userManager: { isValidUser: (user, password) => user === "reader" && password === "for-the-test" },
  });
  await server.initialize();
  server.engine.addressSpace.registerNamespace("urn:test:plant");
  variables = {};
  Object.entries(held).forEach(([name, state]) => put(name, state));
  await server.start();
}

start().then(() =>
  require("./orders")({
    set(changes) {
      Object.assign(held, changes);
      Object.entries(changes).forEach(([name, state]) => put(name, state));
    },
    stop: () => server.shutdown(0),
    start,
    certificate: () => server.certificateFile,
    sessions: () =>
      Object.values(server.engine._sessions).map((session) => ({
        identity: session.userIdentityToken?.constructor.name,
        mode: ua.MessageSecurityMode[session.channel?.securityMode],
      })),
  }),
);
