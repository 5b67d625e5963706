// Builds the dashboard, in memory: one page, one script, one style sheet and an icon.
import { build } from "esbuild"

const source = "src/programs/dashboard"

export const buildDashboard = () =>
  build({
    entryPoints: {
      app: `${source}/main.tsx`,
      index: `${source}/index.html`,
      icon: `${source}/icon.svg`,
    },
    outdir: "dashboard",
    loader: { ".html": "copy", ".svg": "copy" },
    tsconfig: `${source}/tsconfig.json`,
    target: ["chrome123", "firefox120", "safari17.5"],
    bundle: true,
    format: "esm",
    minify: true,
    write: false,
    metafile: true,
    banner: { js: "/*! Includes Preact (MIT, © Jason Miller) and uPlot (MIT, © Leon Sorokin). */" },
    logLevel: "warning",
  })
