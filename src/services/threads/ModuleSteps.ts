// The module's side of `StepMessages.ts`. Threads load this file, so it imports no Effect.

import type { StandardSchemaV1 } from "@standard-schema/spec"
import type { Arguments, StepMethod, StepNesting } from "../attempts/JobContext.js"
import { Watched } from "../slots/PendingRequests.js"
import { type Outcome, pack, stoppedError } from "./PackedError.js"
import type { Order, Remote, StepRequest } from "./StepMessages.js"
import { convertArguments } from "./StepMessages.js"

type Callable = (...given: Arguments) => unknown

const isSchema = (value: unknown): value is StandardSchemaV1 =>
  typeof Object(value)["~standard"]?.validate === "function"

/** A schema's issues may hold functions, which cannot be sent. */
const plainly = (result: StandardSchemaV1.Result<unknown>): StandardSchemaV1.Result<unknown> =>
  result.issues === undefined
    ? { value: result.value }
    : {
        issues: result.issues.map(({ message, path = [] }) => ({
          message,
          path: path.map((step) => String(typeof step === "object" ? step.key : step)),
        })),
      }

/** The step methods of one call of a module's function. */
export class ModuleSteps {
  /** Resolves when the job needs none of the module's functions any more. */
  readonly released: Promise<void>
  private readonly functions: Array<{ readonly step: string; readonly call: Callable }> = []
  private readonly tries = new Map<number, AbortController>()
  private asked = 0
  private isReleased = false
  private hasReturned = false
  private onReturned: (() => void) | undefined = undefined

  constructor(
    private readonly request: (message: StepRequest) => Promise<unknown>,
    private readonly nesting: StepNesting,
  ) {
    this.released = this.takeOrders()
  }

  perform(method: StepMethod, given: Arguments): Promise<unknown> {
    // The handler is parked, and was still busy outside any step.
    if (this.isReleased && !this.hasReturned) return new Promise(() => {})
    const id = this.asked++
    const inside = this.nesting.current(this)
    const answer = new Watched((resolve, reject) => {
      this.request({ kind: "ask", id, method, given: this.portable(method, given), inside }).then(resolve, reject)
    })
    answer.onWatched = () => this.tell({ kind: "awaited", id })
    answer.quiet()
    return answer
  }

  /** Call just before a request such as a spawn, which must know the step that makes it. */
  announceRequest(): void {
    const step = this.nesting.current(this)
    if (step !== undefined) this.tell({ kind: "inside", step })
  }

  returned(ok: boolean): void {
    this.hasReturned = true
    this.onReturned?.()
    if (!this.isReleased) this.tell({ kind: "returned", ok })
  }

  private tell(message: StepRequest): void {
    this.request(message).catch(() => {})
  }

  private portable(method: StepMethod, given: Arguments): Arguments {
    const remote = (value: unknown): unknown => {
      const call = isSchema(value) ? async (json: unknown) => plainly(await value["~standard"].validate(json)) : value
      if (typeof call !== "function") return value
      return { remote: this.functions.push({ step: String(given[0]), call: call as Callable }) - 1 } satisfies Remote
    }
    return convertArguments(method, given, remote)
  }

  private async takeOrders(): Promise<void> {
    const returning = new Promise<void>((resolve) => {
      this.onReturned = resolve
    })
    while (!this.isReleased) {
      // A pool refuses the request, as it does every step, and so has nothing to wait for but the function.
      const orders = await this.request({ kind: "orders" }).catch(() => returning.then(() => [{ kind: "release" }]))
      for (const order of orders as ReadonlyArray<Order>) this.obey(order)
    }
  }

  private obey(order: Order): void {
    if (order.kind === "release") this.isReleased = true
    else if (order.kind === "ping") setImmediate(() => this.reply(order.order, { value: undefined }))
    else if (order.kind === "call") void this.call(order)
    else this.tries.get(order.order)?.abort(stoppedError(order.reason))
  }

  private async call({ order, remote, given, attempt }: Extract<Order, { kind: "call" }>): Promise<void> {
    const { step, call } = this.functions[remote] as (typeof this.functions)[number]
    const controller = new AbortController()
    const context = attempt === undefined ? [] : [{ attempt, signal: controller.signal }]
    this.tries.set(order, controller)
    try {
      this.reply(order, { value: await this.nesting.run(this, step, () => call(...given, ...context)) })
    } catch (error) {
      this.reply(order, { error: pack(error) })
    }
    this.tries.delete(order)
  }

  private reply(order: number, outcome: Outcome): void {
    this.request({ kind: "reply", order, outcome }).catch((cause) => {
      const message = `The result cannot leave its thread: ${String(cause?.message).slice(0, 200)} Return plain data.`
      this.tell({ kind: "reply", order, outcome: { error: pack({ _tag: "Unrecoverable", message }) } })
    })
  }
}
