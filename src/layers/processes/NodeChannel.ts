// Orders and reports as IPC messages, for spawner.entry.ts. Each message is a list of them.
import { spawn } from "node:child_process"
import program from "#embedded/spawner"
import { batched, type Channel, type Order, type Report } from "./HelperProtocol.js"

/** Each page that the helper touches makes every fork slower, by more than a compiler could win back. */
const FLAGS = ["--max-semi-space-size=1", "--jitless", "--v8-pool-size=1"]

/** The program is passed in the environment: a bundler would leave a file behind, and an argument would fill `ps`. */
const BOOTSTRAP = 'vm.compileFunction(process.env.JOBSCOPE_SPAWNER_SOURCE, ["require"])(require)'

export const open = (receive: (report: Report) => void): Channel => {
  // The parent's loaders, agents and certificates are for the commands, not for the helper.
  const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith("NODE_")))
  const child = spawn(process.execPath, [...FLAGS, "-e", BOOTSTRAP], {
    env: { ...env, ELECTRON_RUN_AS_NODE: "1", JOBSCOPE_SPAWNER_SOURCE: program },
    stdio: ["ignore", "ignore", "ignore", "ipc"],
    serialization: "advanced",
    detached: true,
    windowsHide: true,
  })
  child.on("message", (reports: ReadonlyArray<Report>) => {
    for (const report of reports) receive(report)
  })
  return {
    ended: new Promise((resolve) => {
      child.on("error", resolve).on("exit", (exitCode, signal) => resolve({ exitCode, signal }))
    }),
    keepAlive: (keep) => {
      for (const handle of [child, child.channel]) handle?.[keep ? "ref" : "unref"]()
    },
    send: batched<Order>((orders) => child.connected && child.send(orders, () => {})),
    disconnect: () => child.connected && child.disconnect(),
  }
}
