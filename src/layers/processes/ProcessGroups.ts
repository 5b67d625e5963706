import { spawnSync } from "node:child_process"
import { readdirSync, readFileSync } from "node:fs"

/** Windows has neither process groups nor SIGTERM: a stop kills the tree of processes at once. */
export const hasGroups = process.platform !== "win32"

/** Says whether anything in the group could be signalled. */
export const signalGroup = (pid: number, signal: NodeJS.Signals | 0): boolean => {
  if (!hasGroups) {
    if (signal === "SIGTERM" || signal === "SIGKILL") {
      spawnSync("taskkill", ["/pid", String(pid), "/t", "/f"], { stdio: "ignore", windowsHide: true })
    }
    return false
  }
  try {
    return process.kill(-pid, signal)
  } catch {
    return false
  }
}

const isLiveMember = (entry: string, group: number): boolean => {
  try {
    const stat = readFileSync(`/proc/${entry}/stat`, "latin1")
    const fields = stat.slice(stat.lastIndexOf(")") + 2).split(" ")
    const [state, , pgid] = fields
    const threads = Number(fields[17])
    return Number(pgid) === group && (state !== "Z" || threads > 1)
  } catch {
    return false
  }
}

/**
 * Whether anything in the group still runs. In a container without an init process, orphans are never reaped and
 * answer signals for ever, so on Linux the dead are told apart.
 */
export const isRunning = (group: number): boolean => {
  if (!signalGroup(group, 0)) return false
  if (process.platform !== "linux") return true
  try {
    const entries = readdirSync("/proc").filter((entry) => /^\d+$/.test(entry))
    return entries.length === 0 || entries.findLast((entry) => isLiveMember(entry, group)) !== undefined
  } catch {
    return true
  }
}
