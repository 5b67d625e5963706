// The project's own checks must be able to fail.
import { spawnSync } from "node:child_process"
import { mkdirSync, writeFileSync } from "node:fs"
import { dirname, join } from "node:path"
import { describe, expect, it } from "vitest"
import { judge } from "../../bench/harness/verdict.mjs"
import { publicTypes } from "../../scripts/public-types.mjs"
import { tempDir } from "../support/waiting.js"

function folderWith(files) {
  const root = tempDir()
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(root, name)), { recursive: true })
    writeFileSync(join(root, name), `${text}\n`)
  }
  return root
}

describe("the check of imports", () => {
  const check = (files) =>
    spawnSync(process.execPath, ["scripts/check-imports.mjs", folderWith(files)], { encoding: "utf8" })
  const oneWay = {
    "services/a/A.ts": 'import { b } from "../b/B.js"',
    "services/b/B.ts": "",
    "services/a/Other.ts": "",
  }

  it("passes imports that point one way", () => {
    expect(check(oneWay)).toMatchObject({ status: 0, stderr: "" })
  })

  it.each([
    [
      { "layers/X.ts": 'import type {\n  Y,\n} from "./Y.js"', "layers/Y.ts": 'export * from "./X.js"' },
      "between files",
    ],
    [{ ...oneWay, "services/b/B.ts": 'import type { O } from "../a/Other.js"' }, "between folders"],
    [{ "services/A.ts": 'import "../layers/B.js"' }, "programs → layers → services"],
  ])("refuses %j", (files, message) => {
    expect(check(files)).toMatchObject({ status: 1, stderr: expect.stringContaining(message) })
  })
})

it("lists the same public types after a move, and others after a change that users can reach", () => {
  const typesOf = (file, member) =>
    publicTypes(
      folderWith({
        "package.json": JSON.stringify({ name: "p", exports: { ".": { types: "./index.d.ts" } } }),
        "index.d.ts": 'export * as Jobs from "./Jobs.js";',
        "Jobs.d.ts": `import * as ${file} from "./${file}.js";\nexport declare const add: (o: ${file}.Options) => void;`,
        [`${file}.d.ts`]: `export interface Options {\n    ${member};\n}`,
      }),
    )
  const before = typesOf("Old", "delay?: number")
  expect(before).toContain("// p: Jobs.add\nconst add: (o: ~Options) => void;")
  expect(typesOf("New", "delay?: number")).toBe(before)
  expect(typesOf("Old", "delay: number")).not.toBe(before)
})

it.each([
  [[0.99, 1, 1.01], "ok"],
  [[0.89, 0.9, 0.91], "WORSE"],
  [[0.8, 1, 1.25], "unclear"],
  [[1, 1], "unclear"],
  [[1, 1, Number.NaN], "unclear"],
])("judges a benchmark's ratios %j as %s", (ratios, verdict) => {
  expect(judge(ratios).verdict).toBe(verdict)
})
