// In a module's process, the thread that talks to the parent. It treats the main thread as the parent would treat a
// worker thread. So a busy loop sees its signal, and answers arrive one by one, as they do there.
import { writeSync } from "node:fs"
import { Socket } from "node:net"
import { deserialize } from "node:v8"
import type { MessagePort } from "node:worker_threads"
import type { PackedError } from "../../services/threads/PackedError.js"
import { messageOf } from "../../services/values/Text.js"
import type { Link } from "./Host.js"
import { overPort } from "./PortLink.js"
import { DESCRIPTORS, type FromProcess, frameOf, frameReader, type ToProcess } from "./ProcessProtocol.js"
import type { Status, Task } from "./ThreadProtocol.js"

/** The main thread is exiting, and waits on `flushed` until its last messages have been passed on. */
export interface Exiting {
  readonly jobscope: "exiting"
  readonly error: PackedError | undefined
  readonly flushed: Int32Array
}

/** With no parent left, nothing that runs here has a use. The process leads its group. */
const die = (): void => void process.kill(-process.pid, "SIGKILL")

const encode = (message: FromProcess): Buffer => {
  try {
    return frameOf(message)
  } catch (error) {
    return frameOf({ kind: "unreadable", message: messageOf(error) })
  }
}

/** Blocks while the parent is behind, which in turn holds up a task that logs without end. */
const send = (message: FromProcess): void => {
  const frame = encode(message)
  try {
    for (let at = 0; at < frame.length; ) at += writeSync(DESCRIPTORS.output, frame, at)
  } catch {
    die()
  }
}

export const relay = (main: MessagePort): void => {
  const onUnreadable = (error: unknown): void => send({ kind: "unreadable", message: messageOf(error) })
  let link: Link | undefined
  let endTask: (() => void) | undefined

  const perform = (task: Task): Promise<void> =>
    new Promise((resolve) => {
      endTask = resolve
      main.postMessage(task, [task.port])
    })

  main.on("message", async (status: Status | Exiting) => {
    if (status.jobscope === "stray") return send({ kind: "stray", message: status.message })
    endTask?.()
    await link?.ended
    if (status.jobscope === "free") return send({ kind: "free" })
    if (status.error !== undefined) send({ kind: "crashed", error: status.error })
    Atomics.store(status.flushed, 0, 1)
    Atomics.notify(status.flushed, 0)
  })

  const obey = (message: ToProcess): void => {
    if (message.kind !== "task") link?.send(message)
    else {
      link = overPort(message.url, message.call, { onMessage: send, onUnreadable }, perform)
      link.ended.catch(onUnreadable)
    }
  }

  const read = frameReader()
  new Socket({ fd: DESCRIPTORS.input, readable: true, writable: false })
    .on("data", (bytes: Buffer) => {
      for (const body of read(bytes)) obey(deserialize(body))
    })
    .on("error", die)
    .on("end", die)
}
