// The helper process where there is no Perl; spawner.pl must do the same. A helper starts every command, because a
// fork costs in proportion to the memory of the process that makes it. It outlives a killed parent just long enough
// to end their groups.
import { batched, ORPHAN_GRACE, type Order, type Report } from "./HelperProtocol.js"
import { type RunningCommand, start } from "./RunningCommand.js"

const running = new Map<number, RunningCommand>()
let environment: NodeJS.ProcessEnv = {}

// A send can fail before the disconnect is seen. The callback keeps that from being an uncaught error.
const send = batched<Report>((reports) => process.connected && process.send?.(reports, undefined, {}, () => {}))

const report = (message: Report): void => {
  if (message.kind === "ended") running.delete(message.id)
  send(message)
}

const handle = (order: Order): void => {
  if (order.kind === "environment") environment = order.env
  else if (order.kind === "stop") running.get(order.id)?.stop(order.grace)
  else if (order.kind === "input") running.get(order.id)?.input?.write(order.bytes, order.last)
  else if (order.kind === "taken") running.get(order.id)?.taken(order.pipe, order.count)
  else if (process.connected) {
    const command = start(order, environment, report)
    if (command !== undefined) running.set(order.id, command)
  }
}

process.on("message", (orders: ReadonlyArray<Order>) => orders.forEach(handle))
process.on("disconnect", () => {
  for (const command of running.values()) command.stop(ORPHAN_GRACE)
})
// A service manager signals every process of a service. The parent may want to drain, and it decides.
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"] as const) process.on(signal, () => {})
// Every command's end is confirmed by a `kill` that throws.
Error.stackTraceLimit = 0
send({ kind: "up" })
