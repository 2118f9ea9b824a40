// Which tests run under Wine, and why the others do not.

const SIGNALS = 'Windows has no such signal';
const SOCKET_FILES = 'It is about socket files, or the option "socket", which Windows lacks';
const UNIX_TOOLS = 'It needs /proc, /dev, a process group or a Unix program';
const GUARDIAN = 'There is no guardian';
const ESBUILD = 'tsx and esbuild do not start under Wine';
const REFUSED = 'The option is refused on Windows, as options.test.js checks';
const BLOCKING_OUTPUT = "On Windows, Node's own writes to a full output pipe block";
const RAW_SOCKET = 'It speaks the protocol itself, on a Unix socket that has no secret';
const TIME = 'It uses nothing of the system that the others do not, and Wine is slow';

/** The paths that start with these do not run at all. A `.test.ts` file does not either, since it needs tsx. */
const FILES = {
  'test/cluster/': 'It starts and stops nats-server. addresses.test.js runs the client against one on Linux',
  'test/lifeline/': `${GUARDIAN}. lifeline.test.js stands in`,
  'test/platform/': UNIX_TOOLS,
  'test/chaos/': UNIX_TOOLS,
  'test/docs': 'It reads the source. install.test.js runs the examples of the README',
  'test/layers': 'It reads the source',
  'test/package': UNIX_TOOLS,
  'test/samples': ESBUILD,
  'test/fuzz/': ESBUILD,
  'test/types/': TIME,
  'test/libraries/': TIME,
  'test/cli/jobs': TIME,
  'test/cli/main': TIME,
  'test/cli/ps': REFUSED,
  'test/cli/repl': UNIX_TOOLS,
  'test/cli/services': TIME,
  'test/cli/space': SIGNALS,
  'test/cli/stop': REFUSED,
  'test/production/confinement': REFUSED,
  'test/production/held-streams': TIME,
  'test/production/service': ESBUILD,
  'test/production/telemetry': SIGNALS,
  'test/sharing/lifetime': UNIX_TOOLS,
  'test/sharing/servers': REFUSED,
  'test/sharing/sockets': REFUSED,
  'test/source/scopes': TIME,
  'test/space/contention': TIME,
  'test/space/link': TIME,
  'test/space/model': TIME,
  'test/space/providers': "A worker's address holds a secret, so no tuple takes it. addresses.test.js stands in",
  'test/space/reconnect': REFUSED,
  'test/space/store/': REFUSED,
  'test/space/transaction': TIME,
  'test/space/view': TIME,
  'test/transport/mode': REFUSED,
  'test/worker/compile-cache': 'There is no shared compile cache',
  'test/worker/socket': SOCKET_FILES,
  'test/worker/start-warnings': TIME,
};

/** For each file, the tests that have these words in their names. */
const TESTS = {
  'child/served-code': { 'the hooks of signal-exit run once': SIGNALS },
  'child/threads': { 'under --import tsx': ESBUILD },
  'cli/serve': {
    'the call under way ends': SIGNALS,
    'a later signal': SIGNALS,
    'a stop disposes of it': SIGNALS,
    'ends it at once': SIGNALS,
    'a signal that the module handles': SIGNALS,
  },
  'evaluate/evaluate': { 'a listener refuses the frames': RAW_SOCKET },
  'pool/scheduler': { 'calls that are sent again keep their order': SIGNALS },
  'production/ending': {
    'a kept-alive connection': 'Wine refuses the options that fetch sets on a socket',
    'output that grace cuts off': BLOCKING_OUTPUT,
  },
  'production/exits': {
    'ends by SIGTERM': SIGNALS,
    'ends by SIGABRT': SIGNALS,
    'the name is in the title': UNIX_TOOLS,
  },
  'production/stacks': {
    'the lines of TypeScript': ESBUILD,
    'a source map in a file': ESBUILD,
    'in native code': UNIX_TOOLS,
  },
  'sharing/buffers': {
    'sharp reads': 'sharp does not load under Wine',
    'a confined child': REFUSED,
    'without koffi': 'install.test.js stands in',
    'does not count towards a limit': 'On Windows it does count',
  },
  'source/variables': { "Node's own functions": UNIX_TOOLS },
  'space/space': { 'while the owner is stopped': SIGNALS, 'lmdb: ': REFUSED },
  'transport/connect': { 'accepts and stays silent': RAW_SOCKET },
  'transport/guards': { 'missing or unexpected secret': 'Every pipe has a secret. addresses.test.js stands in' },
  'transport/serve': { 'in a private folder': SOCKET_FILES },
  'worker/code-cache': {
    'maxHeapMb is a flag': "The part that loads koffi comes after the boot, under the child's own flag",
  },
  'worker/config': {
    'its working folder may go': 'Windows cannot remove a working folder',
    "its socket's folder may go": SOCKET_FILES,
    'has taken the name of ours': SOCKET_FILES,
    'the package may be replaced': 'Wine makes no symbolic links',
    "debug shows a start's error": SOCKET_FILES,
  },
  'worker/health': { 'spins or is stopped': SIGNALS, 'a parent that is suspended': SIGNALS },
  'worker/node-process': {
    'Node is not executable': UNIX_TOOLS,
    'the program is not Node': UNIX_TOOLS,
    'the environment is too large': 'Windows has no such limit',
    'no descriptor left': UNIX_TOOLS,
  },
  'worker/output': { 'output that nobody reads': BLOCKING_OUTPUT, 'output in small pieces': TIME },
  'worker/resources': { 'nice adds': 'Windows has classes, which options.test.js checks' },
  'worker/spares': { 'spares that have died': GUARDIAN, 'spares end with a parent': GUARDIAN },
  'worker/spawn-sync': {
    'a worker like any other': SOCKET_FILES,
    'holds no descriptor': UNIX_TOOLS,
    'its guardian too': GUARDIAN,
  },
  'worker/worker': {
    'describes a running worker': UNIX_TOOLS,
    'shows a long psname': UNIX_TOOLS,
    'a child that is stopped': SIGNALS,
    'signalling a group': UNIX_TOOLS,
    'apart from a detached program': 'With koffi it ends too, as lifeline.test.js checks',
    'closes its socket to the parent': 'On Windows, closing a pipe waits for the read that is pending on it',
  },
};

export function runsOnWindows(path) {
  return path.endsWith('.js') && !Object.keys(FILES).some((start) => path.startsWith(start));
}

export function skippedIn(path) {
  return Object.keys(TESTS[path.slice('test/'.length, -'.test.js'.length)] ?? {});
}
