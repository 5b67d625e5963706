import * as Context from "effect/Context"
import * as Layer from "effect/Layer"
import * as Timers from "../slots/Timers.js"

/** The one timer that serves the lease and all the timeouts and graces of an engine's workers. */
export class Deadlines extends Context.Tag("jobscope/Deadlines")<Deadlines, Timers.Timers>() {}

export const layer: Layer.Layer<Deadlines> = Layer.scoped(Deadlines, Timers.make)
