import { type Query, withQuery } from "./Api.js"
import { followScroll } from "./Scroll.js"
import { shared } from "./Shared.js"

// Everything that picks a view is in the URL's fragment, so any view can be shared, under any prefix.

export interface Route {
  readonly hash: string
  readonly path: string
  readonly query: Readonly<Record<string, string | undefined>>
}

const read = (): Route => {
  const { hash } = location
  const [path = "", ...search] = hash.slice(1).split("?")
  const pairs = [...new URLSearchParams(search.join("?"))].filter(([, value]) => value !== "")
  return { hash, path: path.replace(/\/+$/, "") || "/", query: Object.fromEntries(pairs) }
}

export const route = shared(read())

const arrive = (): void => {
  const next = read()
  if (next.hash === route.get().hash) return
  followScroll(next.path !== route.get().path || next.query.cursor !== route.get().query.cursor)
  route.set(next)
}

addEventListener("hashchange", arrive)

export const link = (path: string, query?: Query): string => `#${withQuery(path, query)}`
export const jobLink = (id: string): string => link(`/jobs/${id}`)
export const jobsLink = (query?: Query): string => link("/jobs", query)

/** The route has changed when this returns. The browser's own event comes later. */
export const go = (href: string): void => {
  if (href !== location.hash) location.assign(href)
  arrive()
}
