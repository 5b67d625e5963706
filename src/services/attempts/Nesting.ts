import * as Context from "effect/Context"
import type { StepNesting } from "./JobContext.js"

export class Nesting extends Context.Tag("jobscope/Nesting")<Nesting, StepNesting>() {}
