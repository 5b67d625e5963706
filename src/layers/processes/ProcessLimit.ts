import { readdirSync, readFileSync, statSync } from "node:fs"

/** Above this, `ulimit -u` is not worth a count of the user's processes. */
const AMPLE = 50_000

const read = (path: string): string => {
  try {
    return readFileSync(path, "latin1")
  } catch {
    return ""
  }
}

/** Linux counts threads against the limit. A `task` folder has a link for each, and two more. */
const threadsOf = (user: number): number =>
  readdirSync("/proc").reduce((sum, entry) => {
    try {
      const { uid, nlink } = statSync(`/proc/${Number(entry)}/task`)
      return uid === user ? sum + nlink - 2 : sum
    } catch {
      return sum
    }
  }, 0)

/** How many more processes `ulimit -u` and the control groups allow. Only Linux can say. */
export const freeProcesses = (): number => {
  const user = process.getuid?.() ?? 0
  const limit = Number(/^Max processes\s+(\d+)/m.exec(read("/proc/self/limits"))?.[1])
  let free = user !== 0 && limit < AMPLE ? limit - threadsOf(user) : Infinity
  const steps = /^0::(.*)/m.exec(read("/proc/self/cgroup"))?.[1]?.split("/") ?? []
  for (let depth = steps.length; depth > 0; depth--) {
    const folder = `/sys/fs/cgroup${steps.slice(0, depth).join("/")}`
    const most = Number.parseInt(read(`${folder}/pids.max`), 10)
    if (most > 0) free = Math.min(free, most - Number(read(`${folder}/pids.current`)))
  }
  return free
}
