import { execFileSync, spawnSync } from "node:child_process"
import { join } from "node:path"

/** The newest line of Node with long-term support. */
const LTS = 26

/**
 * The folder that holds that Node and its npm: `JOBSCOPE_TEST_NODE_BIN`, or else conda-forge's, installed in `folder`.
 * `undefined` if the variable is not set and there is no micromamba.
 */
export function provideNewestNode(folder) {
  if (process.env.JOBSCOPE_TEST_NODE_BIN) return process.env.JOBSCOPE_TEST_NODE_BIN
  if (spawnSync("micromamba", ["--version"]).status !== 0) return undefined
  execFileSync("micromamba", ["create", "-y", "-q", "-p", folder, "-c", "conda-forge", `nodejs=${LTS}`])
  return join(folder, "bin")
}
