import { useEffect, useRef, useState } from "preact/hooks"
import { type Failure, failureOf } from "./Api.js"
import { shared } from "./Shared.js"

// The page polls. Its cost to the store is then the same however fast jobs move, and many tabs do not use up the six
// connections that a browser allows, as event streams would.

const wakes = shared(0)

/** Has every poll on the page ask again now. */
export const refresh = (): void => wakes.set(wakes.get() + 1)

document.addEventListener("visibilitychange", refresh)

/** The polls whose data is out of date, because their last request failed. */
export const failing = shared<ReadonlyMap<string, Failure>>(new Map())

const report = (key: string, failure: Failure | undefined): void => {
  if (failure === undefined && !failing.get().has(key)) return
  const others = [...failing.get()].filter(([each]) => each !== key)
  failing.set(new Map(failure === undefined ? others : [...others, [key, failure]]))
}

export interface Polled<A> {
  /** The last answer, which stays through failures. */
  readonly data?: A | undefined
  readonly failure?: Failure | undefined
}

/**
 * Calls `load` with its last answer, `pause` after that came, while the tab is visible. Requests never overlap.
 * `key` names the poll on the page, and a new one starts afresh.
 */
export const usePoll = <A>(
  key: string,
  load: (last: A | undefined) => Promise<A>,
  pause: number | ((last: A | undefined) => number) = 1000,
): Polled<A> => {
  const [state, setState] = useState<Polled<A> & { readonly key: string }>({ key })
  const latest = useRef({ load, pause })
  latest.current = { load, pause }

  useEffect(() => {
    let data: A | undefined
    let timer: ReturnType<typeof setTimeout> | undefined
    let [live, busy, again, first] = [true, false, false, true]
    const ask = async (): Promise<void> => {
      clearTimeout(timer)
      again = busy
      if (busy || (document.hidden && !first)) return
      ;[busy, first] = [true, false]
      let failure: Failure | undefined
      try {
        data = await latest.current.load(data)
      } catch (error) {
        failure = failureOf(error)
      }
      busy = false
      if (!live) return
      setState({ key, data, failure })
      // A job that is gone is its page's news, and no fault of the service.
      report(key, data === undefined || failure?.status === 404 ? undefined : failure)
      const { pause } = latest.current
      timer = setTimeout(ask, again ? 0 : typeof pause === "number" ? pause : pause(data))
    }
    void ask()
    const unfollow = wakes.follow(ask)
    return () => {
      live = false
      clearTimeout(timer)
      unfollow()
      report(key, undefined)
    }
  }, [key])

  return state.key === key ? state : {}
}
