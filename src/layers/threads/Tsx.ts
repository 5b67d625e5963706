import { createRequire } from "node:module"
import { pathToFileURL } from "node:url"
import * as threads from "node:worker_threads"

/** The argument of the `--import` flag by which tsx was loaded: its name, or the URL of its loader. */
const TSX = /(?:^|[\s=])(tsx(?:\/esm)?|file:\S*\/tsx\/dist\/\S+\.mjs)(?=\s|$)/

/**
 * The URL of tsx's API, if the process runs under tsx and this thread has to register it. On a Node that lacks
 * `isInternalThread` (before 22.14), tsx registers itself on the main thread alone. It is looked for from `moduleUrl`.
 */
export const tsxToRegister = (moduleUrl: string): string | undefined => {
  const loader = TSX.exec([...process.execArgv, process.env.NODE_OPTIONS].join(" "))?.[1]
  if (loader === undefined || threads.isMainThread || "isInternalThread" in threads) return undefined
  const path = createRequire(loader.startsWith("file:") ? loader : moduleUrl).resolve("tsx/esm/api")
  // The CommonJS build of the API cannot find its own hooks.
  return pathToFileURL(path.replace(/\.cjs$/, ".mjs")).href
}
