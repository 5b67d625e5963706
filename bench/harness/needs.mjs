// What a run needs from outside: peers from npm, and tools from the system.
import { execSync, spawnSync } from "node:child_process"
import { copyFileSync, existsSync, readFileSync, symlinkSync } from "node:fs"
import { join } from "node:path"
import { fileURLToPath } from "node:url"

export const benchFolder = fileURLToPath(new URL("..", import.meta.url))
export const projectFolder = join(benchFolder, "..")

const lock = join(benchFolder, "package-lock.json")
const installedLock = join(benchFolder, "node_modules", ".installed-lock.json")

/**
 * jobscope is linked in, so that it is reached through its exports as any user reaches it. Effect and better-sqlite3
 * are found one folder up, which gives plainjob the very same build of SQLite.
 */
export function installPeers() {
  if (!existsSync(installedLock) || !readFileSync(installedLock).equals(readFileSync(lock))) {
    console.error("Installing the peers.")
    execSync("npm ci --loglevel=error", { cwd: benchFolder, stdio: ["ignore", 2, 2] })
    copyFileSync(lock, installedLock)
  }
  const link = join(benchFolder, "node_modules", "jobscope")
  if (!existsSync(link)) symlinkSync(join("..", ".."), link, "dir")
}

const banners = {
  "redis-server": /v=(\S+)/,
  parallel: /^GNU parallel (\d+)/,
  wrk: /^wrk \D*([\d.]+)/,
  python3: /^Python (\S+)/,
}

/** `undefined` if the tool is missing, or is another program of that name (moreutils also has a `parallel`). */
export const versionOfTool = (tool) =>
  banners[tool].exec(spawnSync(tool, ["--version"], { encoding: "utf8" }).stdout ?? "")?.[1]

/** One message for each thing that the scenarios need and this machine lacks. */
export function missingTools(scenarios, unused = []) {
  const needs = new Set(scenarios.flatMap((scenario) => scenario.needs ?? []).filter((need) => !unused.includes(need)))
  return [...needs].flatMap((need) => {
    if (need === "/proc" ? existsSync("/proc/self/stat") : versionOfTool(need) !== undefined) return []
    const names = scenarios.filter((scenario) => scenario.needs?.includes(need)).map(({ name }) => name)
    const remedy = need === "/proc" ? "Run on Linux" : `Install it (on Debian: apt-get install ${need})`
    return `${need} was not found, and is needed for ${names.join(", ")}. ${remedy}, or name other scenarios.`
  })
}
