// The Effect API hands its values to the application's `effect`, so the two must be one version. Where they are not,
// this says so once, as the API is imported. It only warns, because the copy that it finds may not be the importer's.
import { createRequire } from "node:module"
import { resolve, sep } from "node:path"
import * as FiberRef from "effect/FiberRef"
import * as ModuleVersion from "effect/ModuleVersion"
import * as Option from "effect/Option"

/** The version that the main script would get, or under a test runner or other tool, the working directory. */
const applicationVersion = (): string | undefined => {
  const [, main = ""] = process.argv
  try {
    const from = main === "" || main.split(sep).includes("node_modules") ? "package.json" : main
    return createRequire(resolve(from))("effect/package.json").version
  } catch {
    return undefined
  }
}

const adviceFor = (theirs: string, ours: string): string =>
  theirs.startsWith("3.")
    ? `Mixing them may fail. Install one version for both: npm install effect@${ours} && npm dedupe`
    : 'Its Effect API cannot work with that, and will fail. Import "jobscope/promise" instead, as docs/guides/builds.md in the package shows.'

const ours = ModuleVersion.getCurrentVersion()
const theirs = applicationVersion()

if (theirs !== undefined && theirs !== ours) {
  const message = `jobscope runs on effect ${ours}, and this application has effect ${theirs}. ${adviceFor(theirs, ours)}`
  // `process.emitWarning` prints a tick later, and Effect 4 ends the process before that.
  console.warn(message)
  // Effect would say the same at each step of each fiber. All copies of Effect 3 share this setting.
  Object.assign(FiberRef.versionMismatchErrorLogLevel, { initial: Option.none() })
}
