import { type Link, type Spawn, WHOLE } from "../../services/threads/Guest.js"
import { messageOf, show } from "../../services/values/Text.js"
import {
  BACKLOG,
  cellOf,
  type FromThread,
  type Outcome,
  reasons,
  type Task,
  type ToThread,
  unpack,
  weightOf,
} from "./ThreadProtocol.js"

/** A thread waits while this much of its progress and logs is unread. */
const LONGEST_BACKLOG = 2 ** 20

/** A signal that a busy loop can poll: reading it looks at shared memory, with no turn of the event loop. */
const signalOf = (shared: Int32Array, job: number): AbortSignal => {
  const controller = new AbortController()
  const { signal } = controller
  let stopped = false
  const look = (): void => {
    const reason = reasons[Atomics.load(shared, cellOf(job)) - 1]
    if (stopped || reason === undefined) return
    stopped = true
    const error = new Error(`The job was asked to stop (${reason}).`)
    controller.abort(Object.assign(error, { name: "AbortError", _tag: "Stopped", reason }))
  }
  for (const name of ["aborted", "reason", "throwIfAborted"]) {
    const get = (): unknown => {
      look()
      return Reflect.get(AbortSignal.prototype, name, signal)
    }
    Object.defineProperty(signal, name, { get })
  }
  look()
  return signal
}

interface TypeLike {
  readonly name: string
  readonly definition: { readonly payload?: { readonly encode: (value: unknown) => unknown } }
}

/** Functions cannot leave a thread: a job type goes by its name, and a `unique` function by its answers. */
const portable = (method: Spawn, [type, payload, options]: ReadonlyArray<unknown>) => {
  const { name = type, definition } = (typeof type === "object" ? Object(type) : {}) as Partial<TypeLike>
  const encode = definition?.payload?.encode ?? ((value: unknown) => value)
  if (method === "spawn") return { given: [name, encode(payload), options], uniques: undefined }
  if (typeof payload !== "object" || !(Symbol.iterator in Object(payload)))
    return { given: [name, payload], uniques: undefined }
  const payloads = [...(payload as Iterable<unknown>)]
  const { unique, ...rest } = Object(options)
  const uniques = typeof unique === "function" ? payloads.map((one) => unique(one)) : undefined
  return { given: [name, payloads.map((one) => encode(one)), uniques ? rest : options], uniques }
}

/** The thread's end of a task's port. After `close`, notes are dropped and spawns refused. */
export const open = ({ port, shared, call }: Task): Link & { readonly close: () => void } => {
  const signals = new Map<number, AbortSignal>()
  const requests = new Map<number, (outcome: Outcome) => void>()
  const reported = new Map<number, number>()
  let nextRequest = 0
  let closed = false

  port.on("message", (message: ToThread) => {
    if (message.kind === "stop") void signals.get(message.job)?.aborted
    else {
      requests.get(message.request)?.(message.outcome)
      requests.delete(message.request)
    }
  })

  const note = (message: FromThread, weight: number): void => {
    if (closed) return
    for (
      let backlog = Atomics.load(shared, BACKLOG);
      backlog > LONGEST_BACKLOG;
      backlog = Atomics.load(shared, BACKLOG)
    ) {
      Atomics.wait(shared, BACKLOG, backlog)
    }
    Atomics.add(shared, BACKLOG, weight)
    port.postMessage(message)
  }

  return {
    signal: (job = WHOLE) => {
      const signal = signals.get(job) ?? signalOf(shared, job)
      signals.set(job, signal)
      return signal
    },
    progress: (job, fraction) => {
      if (typeof fraction !== "number") throw new TypeError(`Progress is a number from 0 to 1, got ${show(fraction)}.`)
      // A loop may report on every turn.
      const step = Math.floor(fraction * 10_000)
      if (Number.isNaN(step) || reported.get(job) === step) return
      reported.set(job, step)
      note({ kind: "progress", job, fraction }, weightOf())
    },
    log: (job, given, stream) => {
      if (![undefined, "log", "stdout", "stderr"].includes(stream)) {
        throw new TypeError(`A log's stream is "log", "stdout" or "stderr", got ${show(stream)}.`)
      }
      const text = messageOf(given)
      note({ kind: "log", job, text, stream }, weightOf(text))
    },
    spawn: (job, method, given) =>
      new Promise((resolve, reject) => {
        if (closed) throw new Error("This job cannot spawn: its attempt has ended.")
        const request = nextRequest++
        const inPool = call?.jobs[job]?.type === undefined
        const sent = inPool ? { given, uniques: undefined } : portable(method, given)
        port.postMessage({ kind: "spawn", request, job, method, ...sent } satisfies FromThread)
        requests.set(request, (outcome) =>
          "error" in outcome ? reject(unpack(outcome.error)) : resolve(outcome.value),
        )
      }),
    close: () => {
      closed = true
    },
  }
}
