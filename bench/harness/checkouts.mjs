// Which built checkout of jobscope is being measured. It is this one, except in a comparison.
import { cpSync, mkdirSync, symlinkSync } from "node:fs"
import { basename, join, resolve } from "node:path"
import { benchFolder, projectFolder } from "./needs.mjs"
import { scratchPath } from "./scratch.mjs"

export const binOf = (folder) => join(folder, "dist", "bin", "jobscope.js")

/** The command, and the folder whose trials import the library. */
export let bin = binOf(projectFolder)
export let trialFolder = benchFolder

/** Copies this benchmark to where "jobscope" and its dependencies are those of `folder`, which is only read. */
export function checkoutAt(folder) {
  const root = scratchPath("checkout")
  const bench = join(root, "bench")
  cpSync(benchFolder, bench, { recursive: true, filter: (path) => basename(path) !== "node_modules" })
  mkdirSync(join(bench, "node_modules"))
  symlinkSync(resolve(folder), join(bench, "node_modules", "jobscope"), "dir")
  for (const name of ["dist", "node_modules"]) symlinkSync(resolve(folder, name), join(root, name), "dir")
  symlinkSync(join(projectFolder, "scripts"), join(root, "scripts"), "dir")
  return { bin: binOf(resolve(folder)), trialFolder: bench }
}

export function useCheckout(checkout) {
  bin = checkout.bin
  trialFolder = checkout.trialFolder
}
