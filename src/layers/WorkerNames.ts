import { hostname } from "node:os"
import type { WorkerRecord } from "../services/store/Records.js"

/** Tells people which process a worker is. */
export const own = (): string => `${hostname()}:${process.pid}`

/** Whether the worker was a process of this machine that has ended. Of any other, nothing is known. */
export const hasEnded = ({ name, startedAt }: WorkerRecord): boolean => {
  const [, host, pid] = /^(.*):([1-9]\d*)$/.exec(name) ?? []
  if (host !== hostname()) return false
  // In a container, a restarted process has the same id as the last.
  if (Number(pid) === process.pid) return startedAt < Date.now() - process.uptime() * 1000
  try {
    process.kill(Number(pid), 0)
    return false
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === "ESRCH"
  }
}
