// Child processes, none of which outlives the run.
import { spawn } from "node:child_process"
import { on, once } from "node:events"
import { constants } from "node:os"
import { join, resolve } from "node:path"
import { trialFolder } from "./checkouts.mjs"

/** A process that takes this long has hung. */
const DEADLINE = 300_000

const running = new Set()
let profiles
let profiled = 0

process.prependListener("exit", () => {
  for (const child of running) child.kill("SIGKILL")
})
for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => process.exit(128 + constants.signals[signal]))

export const profileInto = (folder) => {
  profiles = folder && resolve(folder)
}

/** Flags for a Node process that is being measured. */
export const nodeFlags = (name) =>
  profiles ? ["--cpu-prof", `--cpu-prof-dir=${profiles}`, `--cpu-prof-name=${++profiled}-${name}.cpuprofile`] : []

/** `spawn`, with `ended` (the exit status or signal) and `stop`. */
export function start(command, args, options) {
  const child = spawn(command, args, options)
  running.add(child)
  const ended = once(child, "close")
    .then(([status, signal]) => status ?? signal)
    .finally(() => running.delete(child))
  const stop = (signal = "SIGTERM") => {
    child.kill(signal)
    return ended
  }
  return Object.assign(child, { ended, stop })
}

/** Runs a command to its end, and answers with its output. `watch` is given the process once it has started. */
export async function output(command, args, { input, watch } = {}) {
  const child = start(command, args, { stdio: ["pipe", "pipe", "inherit"], timeout: DEADLINE, killSignal: "SIGKILL" })
  // A command that leaves its input unread is reported by its status.
  child.stdin.on("error", () => {}).end(input)
  watch?.(child)
  const [chunks, status] = await Promise.all([child.stdout.toArray(), child.ended])
  if (status !== 0) throw new Error(`${[command, ...args].join(" ")} ended with ${status}`)
  return Buffer.concat(chunks).toString()
}

/** Starts a server, and answers once its output matches `ready`, with the match. */
export async function startServer(command, args, ready, options) {
  const child = start(command, args, { ...options, stdio: ["ignore", "pipe", "pipe"] })
  let log = ""
  const match = await new Promise((resolve, reject) => {
    const read = (chunk) => {
      log = (log + chunk).slice(-4000)
      const match = ready.exec(log)
      if (match) resolve(match)
    }
    child.stdout.on("data", read)
    child.stderr.on("data", read)
    child.ended.then(() => reject(new Error(`${command} did not start:\n${log}`)), reject)
  })
  return Object.assign(child, { match })
}

/**
 * Calls `trials/FILE.mjs`'s export NAME, given as "FILE.NAME", in a fresh process. `next` answers with each message
 * that it sends, and last with its result.
 */
export function launch(name, input) {
  const args = [...nodeFlags(name), join(trialFolder, "harness", "trial.mjs"), name, JSON.stringify(input)]
  const child = start(process.execPath, args, {
    stdio: ["ignore", 2, 2, "ipc"],
    timeout: DEADLINE,
    killSignal: "SIGKILL",
  })
  const messages = on(child, "message")
  child.ended.then(() => messages.return())
  const next = async () => {
    const { done, value } = await messages.next()
    if (done) throw new Error(`${name} ended with ${await child.ended}`)
    return value[0]
  }
  const result = async () => {
    const value = await next()
    await child.ended
    return value
  }
  return Object.assign(child, { next, result })
}

export const trial = (name, input) => launch(name, input).result()
