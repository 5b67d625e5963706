// The helper process. It starts every command, because a fork costs in proportion to the memory of the process that
// makes it, and it outlives a killed parent just long enough to end their groups.
import { batched, type Order, type Report } from "./HelperProtocol.js"
import { type Supervised, start } from "./Supervised.js"

/** Another worker may soon take over the jobs of a parent that has died, so their commands get little time. */
const ORPHAN_GRACE = 1000

const running = new Map<number, Supervised>()
let environment: NodeJS.ProcessEnv = {}

// A send can fail before the disconnect is seen. The callback keeps that from being an uncaught error.
const send = batched<Report>((reports) => process.connected && process.send?.(reports, undefined, {}, () => {}))

const report = (message: Report): void => {
  if (message.kind === "ended") running.delete(message.id)
  send(message)
}

const obey = (order: Order): void => {
  if (order.kind === "environment") environment = order.env
  else if (order.kind === "stop") running.get(order.id)?.stop(order.grace)
  else if (order.kind === "taken") running.get(order.id)?.taken(order.pipe, order.count)
  else if (process.connected) {
    const supervised = start(order, environment, report)
    if (supervised !== undefined) running.set(order.id, supervised)
  }
}

process.on("message", (orders: ReadonlyArray<Order>) => orders.forEach(obey))
process.on("disconnect", () => {
  for (const supervised of running.values()) supervised.stop(ORPHAN_GRACE)
})
// A service manager signals every process of a service. The parent may want to drain, and it decides.
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"] as const) process.on(signal, () => {})
// Every command's end is confirmed by a `kill` that throws.
Error.stackTraceLimit = 0
