import * as Durations from "../../../services/values/Durations.js"

/** Milliseconds that an operation may take, the wait for a connection included. */
export const USUAL = 10_000
/** For operations whose work grows with a tree or a list. */
export const LONG = 120_000
/** For a new connection. */
export const CONNECT = 5000
/** For what is under way when the store closes. */
export const CLOSING = 500

/** A process that stood still fires its timers before it reads its sockets, where the answer may be waiting. */
const READ_GRACE = 50

export class Overdue extends Error {
  constructor(millis: number) {
    super(`no answer within ${Durations.format(Math.round(millis))}. A write may still take effect`)
  }
}

/** Calls `expire` after `millis` of real time, since a test clock says nothing about a server. Answers how to cancel. */
export const after = (millis: number, expire: (error: Overdue) => void): (() => void) => {
  let timer = setTimeout(() => {
    timer = setTimeout(() => expire(new Overdue(millis)), READ_GRACE)
  }, millis)
  return () => clearTimeout(timer)
}

/** Rejects with `Overdue` if `work` takes too long. It does not stop the work. */
export const bound = <A>(work: Promise<A>, millis: number): Promise<A> =>
  new Promise((resolve, reject) => {
    work.then(resolve, reject).finally(after(millis, reject))
  })
