// Which source files go in which part of the built library. A part is compiled when one of its exports is first read, so
// a part holds what programs use together. test/package.test.js checks which parts the usual programs load.

/** A file belongs to the first part that has a pattern for the start of its path. */
const PARTS = {
  // All that must see the process as it is when the library is imported.
  base: [
    /base\//,
    /package\//,
    /lifeline\/(before-leaving|marks)$/,
    /platform\/(folders|inherited|node\/socket-handle|paths|process-end|runtime|unix\/pipes)$/,
    /rpc\/(context|calls\/contexts)$/,
    /transport\/(address|guards)$/,
    /wire\/(values\/(private-map|registry)|frames\/frame)$/,
  ],
  // What `forkline` exports. These files check options, and leave the work to other parts.
  exports: [
    /evaluate\/parent$/,
    /pool\/(create-pool|hash-ring|open|options|pool)$/,
    /rpc\/(controls|handles\/transfer|memory\/shared-buffer)$/,
    /transport\/(connect|serve)$/,
    /worker\/(configure|options|preload|run|run-sync|spawn|spawn-sync)$/,
  ],
  // What it takes to start a process. The child then boots while the parent compiles the rest.
  launch: [
    /lifeline\/(dependants|parent-end)$/,
    /platform\/(chosen\/processes|environment|node\/start-failure|read-all|unix\/(guardian|processes))$/,
    /source\/capture\/(call-site|check)$/,
    /worker\/(code-cache|command-line|config|entry|node-process|spares)$/,
  ],
  scripts: [/platform\/unix\/guardian-scripts$/],
  // Features that a program may never use.
  sync: [/rpc\/sync\/(changes|pages|sync-call|sync-proxy|traps|write-back|write-through|written-bytes)$/],
  streams: [/rpc\/(streams\/node-source|references\/(signal-holds|stream-fields))$/],
  trees: [/wire\/(bytes$|tree\/)/],
  classes: [/wire\/values\/(built-in-classes|code-text|hidden-state|instances)$/, /platform\/node\/blob$/],
  map: [/pool\/(batch|flatten|map)$/, /wire\/items$/, /rpc\/calls\/batch$/],
  network: [
    /wire\/tape\/vet$/,
    /transport\/(access|handshake|heartbeat|open|redialer|tls)$/,
    /rpc\/calls\/(admission|guard)$/,
  ],
  usage: [/platform\/(chosen\/usage|unix\/(proc|usage))$/, /worker\/(health|line-merger|memory|output)$/],
  context: [/source\/(capture\/stores|load\/enter)$/, /wire\/sealed$/],
  diagnostics: [
    /child\/diagnostics$/,
    /platform\/node\/(debugger-port|permission|stack-thread)$/,
    /worker\/(confinement|debugger|stacks)$/,
    /pool\/(held-streams|status)$/,
  ],
  memory: [
    /rpc\/memory\//,
    /platform\/(chosen\/shared-memory|node\/array-buffers|unix\/(descriptor-queue|free-memory|libc|shared-memory))$/,
  ],
  handles: [/rpc\/handles\//, /platform\/node\/handles\//, /wire\/values\/unshared$/],
  extras: [/child\/(file-reports|resources|threads|vitals|warm-up|wind-down)$/, /platform\/node\/started-work$/],
  compare: [/source\/(load\/(compare|holders)|capture\/outline\/(marks|split))$/],
  next: [/source\/tools\/(bundlers|next)$/],
  inspect: [/source\/inspect\//, /platform\/node\/(inspector|v8-flags)$/, /source\/tools\/vite$/],
  // What every worker needs.
  worker: [/worker\//, /source\/capture\/describe$/],
  pool: [/pool\//],
  capture: [/source\/capture\//],
  host: [
    /child\//,
    /evaluate\/child$/,
    /lifeline\/child-end$/,
    /platform\/(chosen\/own-process|node\/(coverage|exit|listen|priority)|unix\/own-process)$/,
    /source\/load\//,
    /transport\/listener$/,
  ],
  table: [/platform\/(chosen\/tables|unix\/(process-table|server-marks))$/],
  ffi: [/platform\/ffi$/],
  windows: [/platform\/windows\//],
  space: [/space\//],
  cluster: [/cluster\//],
  core: [/./],
};

/** These files only name the exports of others, so each importer gets a copy, and loads only what it uses. */
export const FORWARDERS = ['index', 'platform/index', 'space/index', 'cluster/index'];

/** `path` is relative to src/, without its extension. */
export function partOf(path) {
  return Object.keys(PARTS).find((name) => PARTS[name].some((pattern) => pattern.exec(path)?.index === 0));
}
