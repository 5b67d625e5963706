import { MessageChannel, type MessagePort, receiveMessageOnPort } from "node:worker_threads"
import { Unrecoverable } from "../../services/Errors.js"
import type { Stopped } from "../../services/slots/Attempt.js"
import { type Call, type Channel, WHOLE } from "../../services/threads/ModuleCall.js"
import { type Outcome, pack, unpack } from "../../services/threads/PackedError.js"
import { messageOf } from "../../services/values/Text.js"
import { BACKLOG, cellOf, type FromThread, reasons, type Task, type ToThread, weightOf } from "./ThreadProtocol.js"
import { Exited, WorkerThread } from "./WorkerThread.js"

export interface Options {
  readonly url: string
  readonly megabytes: number | undefined
  /** Told of an error that belongs to no running job. */
  readonly onStray: (message: string) => void
}

type Done = Extract<FromThread, { kind: "done" }>

const answerOf = ({ outcome, failed }: Done): unknown => {
  if ("error" in outcome) throw unpack(outcome.error)
  for (const [at, error] of failed) (outcome.value as Array<unknown>)[at] = unpack(error)
  return outcome.value
}

const answer = (channel: Channel, port: MessagePort, message: Extract<FromThread, { kind: "request" }>): void => {
  const { request, job, method, given, uniques } = message
  const answers = uniques?.values()
  const options = answers && { ...Object(given[2]), unique: () => answers.next().value }
  const reply = (outcome: Outcome): void => port.postMessage({ kind: "answer", request, outcome } satisfies ToThread)
  channel.request(job, method, options ? [given[0], given[1], options] : given).then(
    (value) => reply({ value }),
    (error) => reply({ error: pack(error) }),
  )
}

/**
 * One thread, which runs one call at a time. A pool such as piscina does not serve: it starts its threads from a file
 * that bundlers leave behind, and answers an abort before the thread has ended, while a slot must be held until it has.
 */
export class Thread {
  /** False once it has crashed or been killed, or a finished job has thrown in it. */
  usable = true
  /** The names of the module's functions, once it has loaded. Loading begins at once. */
  readonly loaded: Promise<ReadonlyArray<string>>
  isLoaded = false
  private readonly worker: WorkerThread
  private killed: Promise<void> | undefined

  constructor(private readonly options: Options) {
    this.worker = new WorkerThread(options.megabytes, (error) => {
      if (this.usable) options.onStray(messageOf(error))
      this.usable = false
    })
    this.loaded = this.run(null) as Promise<ReadonlyArray<string>>
    this.loaded.then(
      () => Object.assign(this, { isLoaded: true }),
      () => this.kill(),
    )
  }

  /** Resolves when the thread has ended. */
  kill(): Promise<void> {
    this.usable = false
    this.killed ??= this.worker.end()
    return this.killed
  }

  /** With no call, loads the module and answers with the names of its functions. */
  async run(call: Call | null, channel?: Channel): Promise<unknown> {
    const { port1: port, port2 } = new MessageChannel()
    const watched = call === null ? [] : [WHOLE, ...(call.batch === null ? [] : call.jobs.keys())]
    const shared = new Int32Array(new SharedArrayBuffer(4 * cellOf(call?.jobs.length ?? 0)))
    let done: Done | undefined
    let unreadable: Error | undefined

    const onMessage = (message: FromThread): void => {
      if (message.kind === "done") done = message
      else if (message.kind === "request") answer(channel as Channel, port, message)
      else {
        channel?.notify(message.job, message.method, message.given)
        Atomics.sub(shared, BACKLOG, weightOf(message.given))
        Atomics.notify(shared, BACKLOG)
      }
    }
    // A thread has the larger stack, so it can send what is nested too deeply to be read here. If that was a request,
    // the thread would wait for ever for its answer.
    const onUnreadable = (error: unknown): void => {
      unreadable ??= new Unrecoverable(
        `A result or payload cannot leave its thread: ${messageOf(error)}. Nest it less.`,
      )
      void this.kill()
    }
    port.on("message", onMessage).on("messageerror", onUnreadable)

    const forget = watched.map((job) => {
      const signal = (channel as Channel).signal(job)
      const stop = (): void => {
        Atomics.store(shared, cellOf(job), Math.max(0, reasons.indexOf((signal.reason as Stopped)?.reason)) + 1)
        port.postMessage({ kind: "stop", job } satisfies ToThread)
      }
      if (signal.aborted) stop()
      else signal.addEventListener("abort", stop)
      return () => signal.removeEventListener("abort", stop)
    })

    const task: Task = { url: this.options.url, call, port: port2, shared }
    const crash = await this.worker.run(task).then(
      () => undefined,
      (error) => this.explain(error),
    )
    try {
      for (let left = receiveMessageOnPort(port); left; left = receiveMessageOnPort(port)) onMessage(left.message)
    } catch (error) {
      onUnreadable(error)
    }
    for (const undo of forget) undo()
    port.close()
    if ((unreadable ?? crash) !== undefined) await this.kill()
    if (unreadable !== undefined) throw unreadable
    if (done === undefined) throw crash
    return answerOf(done)
  }

  private explain(cause: unknown): Error {
    const { code, name } = Object(cause)
    const message = messageOf(cause)
    if (name === "DataCloneError") {
      return new Unrecoverable(`The payload cannot be sent to a thread: ${message.slice(0, 200)} Pass plain data.`)
    }
    if (this.killed !== undefined) return new Error("The job's thread was killed.")
    if (code === "ERR_WORKER_OUT_OF_MEMORY") {
      const limit = this.options.megabytes === undefined ? "" : ` of ${this.options.megabytes}MB`
      return new Error(`The job's thread passed its memory limit${limit}. Use less, or raise "memory".`, { cause })
    }
    const what = cause instanceof Exited ? message : `crashed: ${message}`
    return new Error(`The job's thread ${what}`, { cause })
  }
}
