import { MessageChannel, receiveMessageOnPort } from "node:worker_threads"
import type { Call } from "../../services/threads/ModuleCall.js"
import type { Link, Listener } from "./Host.js"
import { BACKLOG, cellOf, type FromThread, reasons, type Task, weightOf } from "./ThreadProtocol.js"

/** Links to a task in another thread of this process. `perform` hands the task over, and settles as `ended` does. */
export const overPort = (
  url: string,
  call: Call | null,
  { onMessage, onUnreadable }: Listener,
  perform: (task: Task) => Promise<void>,
): Link => {
  const { port1: port, port2 } = new MessageChannel()
  const shared = new Int32Array(new SharedArrayBuffer(4 * cellOf(call?.jobs.length ?? 0)))
  const receive = (message: FromThread): void => {
    onMessage(message)
    if (message.kind !== "notice") return
    Atomics.sub(shared, BACKLOG, weightOf(message.given))
    Atomics.notify(shared, BACKLOG)
  }
  port.on("message", receive).on("messageerror", onUnreadable)
  const close = (): void => {
    try {
      for (let left = receiveMessageOnPort(port); left; left = receiveMessageOnPort(port)) receive(left.message)
    } catch (error) {
      onUnreadable(error)
    }
    port.close()
  }
  return {
    send: (message) => {
      if (message.kind === "stop")
        Atomics.store(shared, cellOf(message.job), Math.max(0, reasons.indexOf(message.reason)) + 1)
      port.postMessage(message)
    },
    // A microtask later, so that a job which has already been stopped is marked before its task begins.
    ended: Promise.resolve({ url, call, port: port2, shared }).then(perform).finally(close),
  }
}
