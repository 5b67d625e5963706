import { writeFileSync } from "node:fs"
import { join } from "node:path"
import * as Effect from "effect/Effect"
import * as Plan from "../../src/programs/server/Plan.js"
import { tempDir } from "../support/waiting.js"

/** The plan, or the lines of its error without the folder. */
export function load(content) {
  const dir = tempDir()
  writeFileSync(join(dir, "c.yaml"), content)
  writeFileSync(join(dir, "named.mjs"), "export const run = () => 1")
  return Effect.runPromise(
    Effect.catchAll(Plan.load(join(dir, "c.yaml")), ({ lines }) =>
      Effect.succeed(lines.map((line) => line.replaceAll(`${dir}/`, ""))),
    ),
  )
}
