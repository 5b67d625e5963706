import type { Arguments, Notice } from "../../services/attempts/JobContext.js"
import { type Channel, WHOLE } from "../../services/threads/ModuleCall.js"
import { type Outcome, stoppedError, unpack } from "../../services/threads/PackedError.js"
import type { StepRequest } from "../../services/threads/StepMessages.js"
import { exceeds, messageOf, SMALL_BYTES, show } from "../../services/values/Text.js"
import { BACKLOG, cellOf, type FromThread, reasons, type Task, type ToThread, weightOf } from "./ThreadProtocol.js"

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
    controller.abort(stoppedError(reason))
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
const portable = (method: string, [type, payload, options]: Arguments) => {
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

/** `job.call` names a type as `spawn` does. */
const portableStep = ([message]: Arguments): Arguments => {
  const request = message as StepRequest
  if (request.kind !== "ask" || request.method !== "call") return [request]
  const [name, ...rest] = request.given
  return [{ ...request, given: [name, ...portable("spawn", rest).given] }]
}

/** The thread's end of a task's port. After `close`, notices are dropped and requests refused. */
export const open = ({ port, shared, call }: Task): Channel & { readonly close: () => void } => {
  const signals = new Map<number, AbortSignal>()
  const requests = new Map<number, (outcome: Outcome) => void>()
  const reported = new Map<number, { readonly step: number; readonly json: string | undefined }>()
  let nextRequest = 0
  let closed = false

  port.on("message", (message: ToThread) => {
    if (message.kind === "stop") void signals.get(message.job)?.aborted
    else {
      requests.get(message.request)?.(message.outcome)
      requests.delete(message.request)
    }
  })

  /** Checks a notice here, where the handler can be told of a mistake. Answers with what to send, if anything. */
  const checks: Record<Notice, (job: number, given: Arguments) => Arguments | undefined> = {
    progress: (job, [fraction, detail]) => {
      if (typeof fraction !== "number") throw new TypeError(`Progress is a number from 0 to 1, got ${show(fraction)}.`)
      // A loop may report on every turn.
      const step = Math.floor(fraction * 10_000)
      const json: string | undefined = JSON.stringify(detail)
      const last = reported.get(job)
      if (Number.isNaN(step) || (last?.step === step && last.json === json)) return undefined
      if (exceeds(json ?? "", SMALL_BYTES))
        throw new RangeError(`The detail is over the limit of ${SMALL_BYTES} bytes of JSON.`)
      reported.set(job, { step, json })
      return [fraction, json && JSON.parse(json)]
    },
    log: (_, [text, stream]) => {
      if ([undefined, "log", "stdout", "stderr"].includes(stream as string)) return [messageOf(text), stream]
      throw new TypeError(`A log's stream is "log", "stdout" or "stderr", got ${show(stream)}.`)
    },
  }

  const waitForRoom = (): void => {
    let backlog = Atomics.load(shared, BACKLOG)
    while (backlog > LONGEST_BACKLOG) {
      Atomics.wait(shared, BACKLOG, backlog)
      backlog = Atomics.load(shared, BACKLOG)
    }
  }

  return {
    signal: (job = WHOLE) => {
      const signal = signals.get(job) ?? signalOf(shared, job)
      signals.set(job, signal)
      return signal
    },
    notify: (job, method, unchecked) => {
      const given = checks[method](job, unchecked)
      if (given === undefined || closed) return
      waitForRoom()
      Atomics.add(shared, BACKLOG, weightOf(given))
      port.postMessage({ kind: "notice", job, method, given } satisfies FromThread)
    },
    request: (job, method, given) =>
      new Promise((resolve, reject) => {
        if (closed)
          throw new Error(`This job cannot ${method === "steps" ? "use steps" : method}: its attempt has ended.`)
        const request = nextRequest++
        const namesType = method.startsWith("spawn") && call?.jobs[job]?.type !== undefined
        const sent = namesType
          ? portable(method, given)
          : { given: method === "steps" ? portableStep(given) : given, uniques: undefined }
        port.postMessage({ kind: "request", request, job, method, ...sent } satisfies FromThread)
        requests.set(request, (outcome) =>
          "error" in outcome ? reject(unpack(outcome.error)) : resolve(outcome.value),
        )
      }),
    close: () => {
      closed = true
    },
  }
}
