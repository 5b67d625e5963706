const ring = "M8 1.75a6.25 6.25 0 1 0 0 12.5a6.25 6.25 0 0 0 0-12.5"

const paths = {
  scheduled: `${ring}M8 4.75V8l2.25 1.5`,
  queued: "M2.5 4h11M2.5 8h11M2.5 12h6.5",
  running: "M14.25 8A6.25 6.25 0 1 1 8 1.75",
  waiting: "M4 2.5v7a2 2 0 0 0 2 2h3.5M4 5.5h5.5M11.75 4v3M11.75 10v3",
  succeeded: `${ring}M5.4 8.2l1.8 1.8l3.4-3.8`,
  failed: `${ring}M5.9 5.9l4.2 4.2M10.1 5.9l-4.2 4.2`,
  cancelled: `${ring}M3.7 12.3l8.6-8.6`,
  overview: "M1.75 8.5h2.5l2-5.5l3.5 10l2-4.5h2.5",
  jobs: "M6 4h7.5M6 8h7.5M6 12h7.5M2.5 4h.5M2.5 8h.5M2.5 12h.5",
  workers: "M2.5 2.75h11v4h-11zM2.5 9.25h11v4h-11zM5 4.75h.1M5 11.25h.1",
  schedules: "M2.5 3.5h11v10h-11zM2.5 6.75h11M5.5 2v2.5M10.5 2v2.5",
  add: "M8 3v10M3 8h10",
  pause: "M5.75 3.5v9M10.25 3.5v9",
  play: "M5 3.25v9.5L12.5 8z",
  retry: "M2.75 8a5.25 5.25 0 1 0 1.6-3.77L2.75 5.75M2.75 2.5v3.25H6",
  close: "M4 4l8 8M12 4l-8 8",
  copy: "M5.75 5.75h7.5v7.5h-7.5zM10.25 3.5v-.75h-7.5v7.5h.75",
  remove: "M2.75 4.25h10.5M6 4.25V2.5h4v1.75M4 4.25l.6 9.25h6.8l.6-9.25",
  search: "M7 2.5a4.5 4.5 0 1 0 0 9a4.5 4.5 0 0 0 0-9M10.4 10.4l3.1 3.1",
  theme: "M13.5 9.5A5.75 5.75 0 1 1 6.5 2.5a4.75 4.75 0 0 0 7 7",
  keys: "M1.75 4h12.5v8H1.75zM4.5 6.75h.1M8 6.75h.1M11.4 6.75h.1M5.5 9.5h5",
  lock: "M3.5 7.25h9v6.25h-9zM5.5 7.25V5a2.5 2.5 0 0 1 5 0v2.25",
  warning: "M8 2.25l6.25 11H1.75zM8 6.5v3M8 11.4v.1",
  next: "M6 3.5L10.5 8L6 12.5",
}

export type IconName = keyof typeof paths

export const Icon = ({ name }: { readonly name: IconName }) => (
  <svg class={`icon icon-${name}`} viewBox="0 0 16 16" aria-hidden="true">
    <path d={paths[name]} />
  </svg>
)
