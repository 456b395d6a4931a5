// Run by check-dashboard, in the folder that has Grafana's packages.
const assert = require("node:assert/strict");
const fs = require("node:fs");
const ts = require("typescript");

const { window } = new (require("jsdom").JSDOM)("", { url: "http://localhost" });
Object.assign(globalThis, { window, document: window.document, self: window });
globalThis.navigator ??= window.navigator;
const grafana = require("@grafana/data");
const { lastValueFrom } = require("rxjs");

const dashboard = JSON.parse(fs.readFileSync(process.argv[2], "utf8"));

// The schema comes as TypeScript types, so the compiler is the validator. JSON has the values of
// enums, and stores the first threshold, minus infinity, as null.
function checkSchema() {
  const source = `
    import { Dashboard } from "@grafana/schema/dist/esm/raw/dashboard/x/dashboard_types.gen";
    type Json<T> = T extends string ? \`\${T}\` : T extends object ? { [K in keyof T]: Json<T[K]> } : T;
    const dashboard: Json<Dashboard> = ${JSON.stringify(dashboard, null, 1)};`;
  fs.writeFileSync("dashboard.ts", source);
  const program = ts.createProgram(["dashboard.ts"], { strict: true, skipLibCheck: true, types: [] });
  const problems = ts.getPreEmitDiagnostics(program);
  assert.deepEqual(problems.map((p) => ts.flattenDiagnosticMessageText(p.messageText, "\n")), []);
}

function checkPanelType({ type }) {
  const folder = `node_modules/@grafana/schema/dist/esm/raw/composable/${type.replace("-", "")}`;
  assert.ok(type === "row" || fs.existsSync(folder.toLowerCase()), `no panel is called ${type}`);
}

// A row such as the Prometheus data source makes of a query whose result is `max by (labels)`.
function frameOf({ expr, refId }, _, targets) {
  const labels = /^max by \((.*?)\)/.exec(expr)[1].split(", ");
  const fields = [
    { name: "Time", type: "time", values: [1] },
    ...labels.map((name) => ({ name, type: "string", values: [name] })),
    { name: targets.length > 1 ? `Value #${refId}` : "Value", type: "number", values: [1] },
  ];
  return grafana.toDataFrame({ refId, fields });
}

async function checkTable({ title, targets, transformations, fieldConfig }) {
  const frames = await lastValueFrom(grafana.transformDataFrame(transformations, targets.map(frameOf)));
  assert.deepEqual(frames.map((frame) => frame.length), [1], `${title}: its queries must make one row`);
  const columns = frames[0].fields.map((field) => grafana.getFieldDisplayName(field, frames[0]));
  assert.deepEqual(columns, Object.values(transformations.at(-1).options.renameByName), title);
  for (const { matcher, properties } of fieldConfig.overrides) {
    assert.ok(columns.includes(matcher.options), `${title} has no column ${matcher.options}`);
    assert.ok(properties[0].value in grafana.getValueFormatterIndex(), `${title}: unknown unit`);
  }
}

function checkNodeGraph({ targets }) {
  const known = Object.values(grafana.NodeGraphDataFrameFieldNames);
  const labels = frameOf(targets[0], 0, targets).fields.slice(1, -1).map((field) => field.name);
  assert.deepEqual(targets.map((target) => target.refId), ["edges"]);
  assert.deepEqual(labels.filter((label) => !known.includes(label)), []);
}

async function main() {
  grafana.standardTransformersRegistry.setInit(() =>
    [...new Set(Object.values(grafana.standardTransformers))].map((t) => ({ ...t, transformation: t })),
  );
  checkSchema();
  for (const panel of dashboard.panels) {
    checkPanelType(panel);
    if (panel.type === "table") await checkTable(panel);
    if (panel.type === "nodeGraph") checkNodeGraph(panel);
  }
}

main();
