import { createRequire } from "node:module"

/** The argument of the `--import` flag by which tsx was loaded: its name, or the URL of its loader. */
const TSX = /(?:^|[\s=])(tsx(?:\/esm)?|file:\S*\/tsx\/dist\/\S+\.mjs)(?=\s|$)/

/**
 * If the process runs under tsx, makes it compile what this thread imports. Before Node 22, tsx sets itself up on the
 * main thread alone. `moduleUrl` is a place from which it can be found by name.
 */
export const registerTsx = (moduleUrl: string): void => {
  const loader = TSX.exec([...process.execArgv, process.env.NODE_OPTIONS].join(" "))?.[1]
  if (loader === undefined || Number.parseInt(process.versions.node, 10) >= 24) return
  createRequire(loader.startsWith("file:") ? loader : moduleUrl)("tsx/esm/api").register()
}
