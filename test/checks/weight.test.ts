import { buildSync } from "esbuild"
import { expect, it } from "vitest"

/** The packages' modules that `entry` imports without an `import()` on the way. */
function loadedBy(entry) {
  const options = { bundle: true, packages: "external", platform: "node", format: "esm", write: false, metafile: true }
  const { inputs } = buildSync({ ...options, entryPoints: [entry] }).metafile
  const found = new Set([entry])
  for (const file of found) {
    for (const { path, kind } of inputs[file]?.imports ?? []) if (kind !== "dynamic-import") found.add(path)
  }
  return [...found].filter((path) => !(path in inputs))
}

const SLOW = /^(effect\/(Stream|Schema|ParseResult)$|@effect\/|pg$|better-sqlite3$)/

it("jobscope/promise leaves the slow modules until they are needed", () => {
  expect(loadedBy("dist/promise.js").filter((path) => SLOW.test(path))).toEqual([])
  expect(loadedBy("dist/index.js")).toContain("effect/Stream")
})
