import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Fiber from "effect/Fiber"
import * as FiberId from "effect/FiberId"
import type { Arguments, StepMethod } from "../attempts/JobContext.js"
import { validatorOf } from "../catalog/StandardCodec.js"
import { invalidOption } from "../Errors.js"
import type { Snapshot } from "../slots/AsyncContext.js"
import { Watched } from "../slots/PendingRequests.js"
import * as Json from "../values/Json.js"
import { PromiseTry } from "./PromiseTry.js"
import { admits, type QuickCaller, QuickStep } from "./QuickStep.js"
import { type HandlerLink, oneTurn } from "./RunState.js"
import { operationOf, type StepCaller } from "./StepArguments.js"
import type { StepPlan } from "./StepMethods.js"
import type { StepRun } from "./StepRun.js"
import type { StepContext } from "./StepTypes.js"
import type { StartTry } from "./StepWork.js"

type Work = (step: StepContext) => unknown

const SCHEMA_OPTIONS = ["result"]

/** One call of a step method by a Promise handler. */
class PromiseCaller implements StepCaller, QuickCaller {
  awaited = false
  /** The handler has returned without looking at it, so the job waits for it in the handler's place. */
  adopted = false
  quick: QuickStep | undefined = undefined
  readonly schemaOptions = SCHEMA_OPTIONS
  private fiber: Fiber.RuntimeFiber<unknown, unknown> | undefined = undefined
  private work: Work | undefined = undefined
  private readonly snapshot: Snapshot

  constructor(
    private readonly run: StepRun,
    readonly method: StepMethod,
    private readonly name: string,
    readonly inside: string | undefined,
    private readonly settle: (caller: PromiseCaller, exit: Exit.Exit<unknown, unknown>) => void,
  ) {
    this.snapshot = run.services.capture()
  }

  /** A Standard Schema only reads. So a result is stored as it was given, and read from there in every run. */
  codec(option: string, schema: never): ReturnType<StepCaller["codec"]> {
    if (schema === undefined) return undefined
    const validate = validatorOf(option, schema)
    const decode = (json: unknown): unknown => this.snapshot.run(() => validate(json))
    const encode = async (value: unknown): Promise<unknown> => {
      await decode(Json.decode(Json.encode(value, "result", this.run.services.limits)))
      return value
    }
    return { encode, decode }
  }

  body(given: unknown): StartTry {
    if (typeof given !== "function") throw invalidOption("function", "a function, such as () => charge(order)", given)
    this.work = given as Work
    return (attempt) => Effect.sync(() => this.startTry(attempt))
  }

  undo(given: (result: unknown, step: StepContext) => unknown, result: unknown): StartTry {
    return (attempt) =>
      Effect.sync(() => new PromiseTry(this.run, this.name, attempt, this.snapshot, (step) => given(result, step)))
  }

  startTry(attempt: number): PromiseTry {
    return new PromiseTry(this.run, this.name, attempt, this.snapshot, this.work as Work)
  }

  startQuickly(plan: StepPlan): boolean {
    if (!admits(this.run, this.name, plan)) return false
    this.quick = new QuickStep(this.run, this.name, plan, this)
    return true
  }

  continueWith(rest: Effect.Effect<unknown, unknown>): void {
    this.fiber = this.run.services.fork(rest)
    this.fiber.addObserver((exit) => this.settle(this, exit))
  }

  succeed(value: unknown): void {
    this.settle(this, Exit.succeed(value))
  }

  interrupt(): void {
    this.quick?.handOver()
    this.fiber?.unsafeInterruptAsFork(FiberId.none)
  }
}

/** The step methods of one run of a Promise handler. A call runs in a fiber, which the run waits for, or as a `QuickStep`. */
export class PromiseSteps implements HandlerLink {
  readonly caughtUp: Effect.Effect<void> = oneTurn
  private readonly callers = new Set<PromiseCaller>()

  constructor(protected readonly run: StepRun) {}

  /** A parked handler stays where it is for ever, and is collected as garbage. */
  release(): boolean {
    return true
  }

  dropSteps(ok: boolean): void {
    for (const caller of [...this.callers]) {
      caller.adopted = ok && !caller.awaited && (caller.method === "step" || caller.method === "call")
      if (caller.adopted) caller.awaited = true
      else caller.interrupt()
    }
  }

  perform(
    method: StepMethod,
    given: Arguments,
    inside = this.run.services.nesting.current(this.run),
  ): Watched<unknown> {
    const { run } = this
    const { job } = run
    let caller: PromiseCaller | undefined
    const answer = new Watched<unknown>((resolve, reject) => {
      const fail = (error: unknown): void => {
        answer.quiet()
        reject(error)
      }
      caller = new PromiseCaller(run, method, given[0] as string, inside, (caller, exit) => {
        this.callers.delete(caller)
        // No `catch` or `finally` sees a parking, and none is left to see that the handler has ended without a step.
        if (job.stopped !== undefined) {
          if (job.stopped !== "parked") fail(job.signal.reason)
        } else if (Exit.isSuccess(exit)) resolve(exit.value)
        else if (!Exit.isInterrupted(exit)) {
          const error = Cause.squash(exit.cause)
          run.failures.push({ error, isSeen: () => caller.awaited && !caller.adopted })
          fail(error)
        }
        run.leave()
      })
    })
    return this.begin(caller as PromiseCaller, given, answer)
  }

  private begin(caller: PromiseCaller, given: Arguments, answer: Watched<unknown>): Watched<unknown> {
    const { run } = this
    answer.onWatched = () => {
      caller.awaited = true
      run.noteChange()
    }
    run.enter()
    this.callers.add(caller)
    const operation = operationOf(run, caller, caller.method, given)
    if (caller.quick === undefined) caller.continueWith(operation)
    return answer
  }
}

/** A step method as a Promise handler calls it. */
export const perform = (run: StepRun, method: StepMethod, given: Arguments): Promise<unknown> => {
  if (!(run.state.link instanceof PromiseSteps)) run.state.link = new PromiseSteps(run)
  return (run.state.link as PromiseSteps).perform(method, given)
}
