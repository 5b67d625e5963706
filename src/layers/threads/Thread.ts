import { Unrecoverable } from "../../services/Errors.js"
import type { Stopped } from "../../services/slots/Attempt.js"
import { type Call, type Channel, WHOLE } from "../../services/threads/ModuleCall.js"
import { type Outcome, pack, unpack } from "../../services/threads/PackedError.js"
import { messageOf } from "../../services/values/Text.js"
import { Exited, type Host, type Link, type StartHost } from "./Host.js"
import type { FromThread } from "./ThreadProtocol.js"

export interface Options {
  readonly url: string
  readonly startHost: StartHost
  /** Told of an error that belongs to no running job. */
  readonly onStray: (message: string) => void
}

type Done = Extract<FromThread, { kind: "done" }>

const answerOf = ({ outcome, failed }: Done): unknown => {
  if ("error" in outcome) throw unpack(outcome.error)
  for (const [at, error] of failed) (outcome.value as Array<unknown>)[at] = unpack(error)
  return outcome.value
}

const answer = (channel: Channel, link: Link, message: Extract<FromThread, { kind: "request" }>): void => {
  const { request, job, method, given, uniques } = message
  const answers = uniques?.values()
  const options = answers && { ...Object(given[2]), unique: () => answers.next().value }
  const reply = (outcome: Outcome): void => link.send({ kind: "answer", request, outcome })
  channel.request(job, method, options ? [given[0], given[1], options] : given).then(
    (value) => reply({ value }),
    (error) => reply({ error: pack(error) }),
  )
}

/**
 * One thread, which runs one call at a time: a worker thread, or the main thread of a process of its own. A pool such as
 * piscina does not serve: it starts its threads from a file that bundlers leave behind, and answers an abort before the
 * thread has ended, while a slot must be held until it has.
 */
export class Thread {
  /** False once it has crashed or been killed, or a finished job has thrown in it. */
  usable = true
  /** The names of the module's functions, once it has loaded. Loading begins at once. */
  readonly loaded: Promise<ReadonlyArray<string>>
  isLoaded = false
  private readonly host: Host
  private killed: Promise<void> | undefined

  constructor(private readonly options: Options) {
    this.host = options.startHost((error) => {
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
    this.killed ??= this.host.end()
    return this.killed
  }

  /** With no call, loads the module and answers with the names of its functions. */
  async run(call: Call | null, channel?: Channel): Promise<unknown> {
    const watched = call === null ? [] : [WHOLE, ...(call.batch === null ? [] : call.jobs.keys())]
    const { noun } = this.host
    let done: Done | undefined
    let unreadable: Error | undefined

    const onMessage = (message: FromThread): void => {
      if (message.kind === "done") done = message
      else if (message.kind === "request") answer(channel as Channel, link, message)
      else channel?.notify(message.job, message.method, message.given)
    }
    // A thread has the larger stack, so it can send what is nested too deeply to be read here. If that was a request,
    // the thread would wait for ever for its answer.
    const onUnreadable = (error: unknown): void => {
      unreadable ??= new Unrecoverable(
        `A result or payload cannot leave its ${noun}: ${messageOf(error).replace(/\.$/, "")}. Nest it less, and use plain data.`,
      )
      void this.kill()
    }
    const link = this.host.run(this.options.url, call, { onMessage, onUnreadable })

    const forget = watched.map((job) => {
      const signal = (channel as Channel).signal(job)
      const stop = (): void => link.send({ kind: "stop", job, reason: (signal.reason as Stopped)?.reason })
      if (signal.aborted) stop()
      else signal.addEventListener("abort", stop)
      return () => signal.removeEventListener("abort", stop)
    })

    const crash = await link.ended.then(
      () => undefined,
      (error) => this.explain(error),
    )
    for (const undo of forget) undo()
    if ((unreadable ?? crash) !== undefined) await this.kill()
    if (unreadable !== undefined) throw unreadable
    if (done === undefined) throw crash
    return answerOf(done)
  }

  private explain(cause: unknown): Error {
    const { noun } = this.host
    const message = messageOf(cause)
    if (Object(cause).name === "DataCloneError") {
      return new Unrecoverable(`The payload cannot be sent to a ${noun}: ${message.slice(0, 200)} Pass plain data.`)
    }
    if (this.killed !== undefined) return new Error(`The job's ${noun} was killed.`)
    return new Error(`The job's ${noun} ${cause instanceof Exited ? message : `crashed: ${message}`}`, { cause })
  }
}
