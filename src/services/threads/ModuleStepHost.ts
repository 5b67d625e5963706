// The job's side of `StepMessages.ts`.

import * as Effect from "effect/Effect"
import type { Arguments, StepMethod } from "../attempts/JobContext.js"
import { InvalidStep } from "../Errors.js"
import { PromiseSteps } from "../steps/PromiseSteps.js"
import type { StepRun } from "../steps/StepRun.js"
import type { StepContext } from "../steps/StepTypes.js"
import { show } from "../values/Text.js"
import { type Outcome, unpack } from "./PackedError.js"
import type { Order, Remote, StepRequest } from "./StepMessages.js"
import { convertArguments } from "./StepMessages.js"

const isRemote = (value: unknown): value is Remote => typeof Object(value).remote === "number"

/** The steps of a module's function: those of a Promise handler, whose functions are called by message. */
export class ModuleStepHost extends PromiseSteps {
  override readonly caughtUp: Effect.Effect<void> = Effect.async((resume) => {
    const go = (): void => resume(Effect.void)
    // The answers so far reach the module through promises, and must be sent before the ping is.
    setImmediate(() => this.send((order) => ({ kind: "ping", order })).then(go, go))
  })
  private orders: Array<Order> = []
  private deliver: ((orders: ReadonlyArray<Order>) => void) | undefined = undefined
  private readonly replies = new Map<number, (outcome: Outcome | Error) => void>()
  private readonly answers = new Map<number, { readonly look: () => void }>()
  private sent = 0
  private announced: string | undefined = undefined
  private ended: Error | undefined = undefined

  constructor(run: StepRun) {
    super(run)
    run.state.link = this
  }

  handle(request: StepRequest): unknown {
    switch (request.kind) {
      case "ask":
        return this.ask(request)
      case "inside":
        this.announced = request.step
        return undefined
      case "awaited":
        return this.answers.get(request.id)?.look()
      case "orders":
        return new Promise((resolve) => {
          this.deliver = resolve
          this.flush()
        })
      case "reply":
        return this.replies.get(request.order)?.(request.outcome)
      case "returned":
        // A batch has no steps to wait for: each was refused.
        return this.run.job.run === this.run.job ? this.run.returned(request.ok) : this.release()
    }
  }

  /** Carries out a request as if the step's function had made it in this thread. */
  inAnnouncedStep(act: () => unknown): unknown {
    const { run, announced } = this
    this.announced = undefined
    return announced === undefined ? act() : run.services.nesting.run(run, announced, act)
  }

  /** The function keeps its thread until it is told to let go, and its attempt ends when it has. */
  override release(): boolean {
    this.order({ kind: "release" })
    return false
  }

  /** The module's call has ended. If it was killed or crashed, its functions will never reply. */
  close(): void {
    this.ended = new Error("The job's thread ended before the step did.")
    this.run.returned(false)
    for (const reply of [...this.replies.values()]) reply(this.ended)
  }

  private ask({ id, method, given, inside }: Extract<StepRequest, { kind: "ask" }>): Promise<unknown> {
    if (method === "step" && isRemote(Object(given[2]).backoff)) {
      const message = `Step ${show(given[0])}: A module's step cannot have a function as its "backoff". Give a duration, or throw RetryAfter.`
      throw new InvalidStep({ step: String(given[0]), message })
    }
    const answer = this.perform(method, this.local(method, given), inside)
    this.answers.set(id, answer)
    return answer.unwatched()
  }

  private local(method: StepMethod, given: Arguments): Arguments {
    const tryOf = (value: unknown): unknown =>
      isRemote(value) ? (...all: Arguments) => this.call(value, all.slice(0, -1), all.at(-1) as StepContext) : value
    const schemaOf = (value: unknown): unknown =>
      isRemote(value) ? { "~standard": { validate: (json: unknown) => this.call(value, [json]) } } : value
    return convertArguments(method, given, (value, role) =>
      role === "work" || role === "undo" ? tryOf(value) : schemaOf(value),
    )
  }

  private call({ remote }: Remote, given: Arguments, step?: StepContext): Promise<unknown> {
    // An earlier undo has crashed the thread. The others get a new one.
    if (this.ended !== undefined) this.run.park(0, false)
    return this.send((order) => {
      const abort = (): void => this.order({ kind: "abort", order, reason: step?.signal.reason.reason })
      step?.signal.addEventListener("abort", abort)
      return { kind: "call", order, remote, given, ...(step && { attempt: step.attempt }) }
    })
  }

  private send(make: (order: number) => Order): Promise<unknown> {
    return new Promise((resolve, reject) => {
      if (this.ended !== undefined) throw this.ended
      const order = this.sent++
      this.replies.set(order, (outcome) => {
        this.replies.delete(order)
        if (outcome instanceof Error) reject(outcome)
        else if ("error" in outcome) reject(unpack(outcome.error))
        else resolve(outcome.value)
      })
      this.order(make(order))
    })
  }

  private order(order: Order): void {
    this.orders.push(order)
    this.flush()
  }

  private flush(): void {
    if (this.deliver === undefined || this.orders.length === 0) return
    this.deliver(this.orders)
    this.deliver = undefined
    this.orders = []
  }
}
