import * as Cause from "effect/Cause"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Fiber from "effect/Fiber"
import * as FiberId from "effect/FiberId"
import type { Arguments, StepMethod } from "../attempts/JobContext.js"
import { validatorOf } from "../catalog/StandardCodec.js"
import { invalidOption } from "../Errors.js"
import type { Snapshot } from "../slots/AsyncContext.js"
import { Attempt } from "../slots/Attempt.js"
import { launchPromise } from "../slots/Launch.js"
import { Watched } from "../slots/PendingRequests.js"
import * as Json from "../values/Json.js"
import { type HandlerLink, oneTurn } from "./RunState.js"
import { operationOf, type StepCaller } from "./StepArguments.js"
import type { StepRun } from "./StepRun.js"
import type { StepContext } from "./StepTypes.js"
import type { StartTry } from "./Tries.js"

/** One call of a step method by a Promise handler. */
class PromiseCaller implements StepCaller {
  awaited = false
  /** The handler has returned without looking at it, so the job waits for it in the handler's place. */
  adopted = false
  fiber: Fiber.RuntimeFiber<unknown, unknown> | undefined = undefined
  readonly schemaOptions = ["result"]
  private readonly snapshot: Snapshot

  constructor(
    private readonly run: StepRun,
    readonly method: StepMethod,
    private readonly name: string,
    readonly inside: string | undefined,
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
    if (typeof given === "function") return this.start(given as (step: StepContext) => unknown)
    throw invalidOption("function", "a function, such as () => charge(order)", given)
  }

  undo(given: (result: unknown, step: StepContext) => unknown, result: unknown): StartTry {
    return this.start((step) => given(result, step))
  }

  private start(call: (step: StepContext) => unknown): StartTry {
    const { run, name } = this
    return (attempt) =>
      Effect.sync(() => {
        const own = new Attempt()
        own.snapshot = this.snapshot
        const context: StepContext = {
          attempt,
          get signal() {
            return own.signal
          },
        }
        const ended = Deferred.unsafeMake<Exit.Exit<unknown, unknown>>(FiberId.none)
        run.tries.add(own)
        launchPromise(
          own,
          () => run.services.nesting.run(run, name, () => call(context)),
          (exit) => {
            run.tries.delete(own)
            Deferred.unsafeDone(ended, Effect.succeed(exit))
          },
        )
        return { exit: Deferred.await(ended), stop: (reason) => Effect.sync(() => own.abort(reason)) }
      })
  }
}

/** The step methods of one run of a Promise handler. Each call runs in a fiber, which the run waits for. */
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
      else caller.fiber?.unsafeInterruptAsFork(FiberId.none)
    }
  }

  perform(
    method: StepMethod,
    given: Arguments,
    inside = this.run.services.nesting.current(this.run),
  ): Watched<unknown> {
    const { run } = this
    const { job } = run
    const caller = new PromiseCaller(run, method, given[0] as string, inside)
    const answer = new Watched<unknown>((resolve, reject) => {
      run.enter()
      this.callers.add(caller)
      caller.fiber = run.services.fork(operationOf(run, caller, method, given))
      caller.fiber.addObserver((exit) => {
        this.callers.delete(caller)
        // No `catch` or `finally` sees a parking, and none is left to see that the handler has ended without a step.
        if (job.stopped !== undefined) {
          if (job.stopped !== "parked") reject(job.signal.reason)
        } else if (Exit.isSuccess(exit)) resolve(exit.value)
        else if (!Exit.isInterrupted(exit)) {
          const error = Cause.squash(exit.cause)
          run.failures.push({ error, isSeen: () => caller.awaited && !caller.adopted })
          reject(error)
        }
        run.leave()
      })
    })
    answer.quiet(() => {
      caller.awaited = true
      run.noteChange()
    })
    return answer
  }
}

/** A step method as a Promise handler calls it. */
export const perform = (run: StepRun, method: StepMethod, given: Arguments): Promise<unknown> => {
  if (!(run.state.link instanceof PromiseSteps)) run.state.link = new PromiseSteps(run)
  return (run.state.link as PromiseSteps).perform(method, given)
}
