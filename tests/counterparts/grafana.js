// Checks dashboards against @grafana/schema. That holds TypeScript's types, so its compiler checks.
const path = require("node:path");
const ts = require("typescript");

const PANELS = {
  stat: ["Stat", "object"],
  "state-timeline": ["StateTimeline"],
  table: ["Table", 'import("@grafana/schema").TableFieldOptions'],
  timeseries: ["TimeSeries"],
  xychart: ["XYChart"],
};
// JSON has an enum's values, and not its members.
const HEAD = `import type * as schema from "@grafana/schema";
type Json<T> = T extends string ? \`\${T}\` : T extends object ? { [K in keyof T]: Json<T[K]> } : T;`;

function* panelChecks({ title, type, options, fieldConfig }) {
  const [name, ownFields] = PANELS[type];
  const folder = `@grafana/schema/dist/esm/raw/composable/${name.toLowerCase()}/panelcfg/x`;
  const types = `import("${folder}/${name}PanelCfg_types.gen")`;
  const fields = `Partial<${ownFields ?? `${types}.FieldConfig`}>`;
  yield [title, `Partial<${types}.Options>`, options ?? {}];
  yield [title, fields, fieldConfig?.defaults?.custom ?? {}];
  for (const { id, value } of (fieldConfig?.overrides ?? []).flatMap((one) => one.properties)) {
    const custom = id.startsWith("custom.");
    yield [title, custom ? fields : "schema.FieldConfig", { [id.replace("custom.", "")]: value }];
  }
}

function mistakes(boards) {
  const checks = boards.flatMap((board) => [
    [board.title, "schema.Dashboard", board],
    ...board.panels.flatMap((panel) => [...panelChecks(panel)]),
  ]);
  const lines = checks.map(([, type, value], n) => `const v${n}: Json<${type}> = ${JSON.stringify(value)};`);
  const file = path.join(__dirname, "boards.ts");
  const options = { strict: true, skipLibCheck: true, types: [], lib: ["lib.es5.d.ts"] };
  const host = ts.createCompilerHost(options);
  const readFile = host.readFile;
  host.readFile = (name) => (name === file ? [...lines, HEAD].join("\n") : readFile(name));
  return ts.getPreEmitDiagnostics(ts.createProgram([file], options, host)).map((found) => {
    const where = checks[found.file?.getLineAndCharacterOfPosition(found.start).line]?.[0];
    return `${where}: ${ts.flattenDiagnosticMessageText(found.messageText, " ")}`;
  });
}

require("./orders")({ mistakes });
