// The browser restores a scroll position at once, while the page is still empty. This does it as the data comes.

const MOST_ENTRIES = 100
const PATIENCE = 10_000

const positions = new Map<number, number>()
let restoring = new AbortController()

/** Identifies the current entry of the history. */
const entryId = (): number => {
  if (typeof history.state !== "number") history.replaceState(Math.random(), "")
  return history.state
}

history.scrollRestoration = "manual"
let current = entryId()

const restore = (top: number): void => {
  const signal = restoring.signal
  const growth = new ResizeObserver(() => scrollTo(0, top))
  const stop = (): void => restoring.abort()
  const timer = setTimeout(stop, PATIENCE)
  growth.observe(document.body)
  for (const name of ["wheel", "pointerdown", "keydown"]) addEventListener(name, stop, { signal, passive: true })
  signal.addEventListener("abort", () => {
    clearTimeout(timer)
    growth.disconnect()
  })
}

/** Call it when the route has changed, before the page does. `toTop` applies to an entry that is new. */
export const followScroll = (toTop: boolean): void => {
  restoring.abort()
  restoring = new AbortController()
  positions.delete(current)
  positions.set(current, scrollY)
  if (positions.size > MOST_ENTRIES) positions.delete(positions.keys().next().value as number)
  current = entryId()
  const top = positions.get(current)
  if (top !== undefined) restore(top)
  else if (toTop) scrollTo(0, 0)
}
