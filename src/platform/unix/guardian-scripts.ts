// The guardian reads one line for each change, until end of file says that the parent has gone:
//   +<id> group <pgid>    +<id> process <pid>     +<id> folder <path>     +<id> socket <path>     -<id>
// Then it gives the groups their grace, kills them, and removes the paths. Both programs do the same job.
// Ids are used again, so they stay as small as the number of entries.

/** Prints a row for each Unix socket, on macOS and the BSDs. */
export const LIST_SOCKETS = 'PATH=/usr/sbin:/usr/bin:$PATH netstat -an -f unix';

/**
 * Removes a user-named socket only if it refuses connections, since the parent's successor may be serving there. It
 * retries, because a killed child holds its socket for a moment. Outside Linux a full backlog also refuses connections,
 * so the path must also be missing from the system's socket table.
 */
export const removeStaleScript = (): string => `const removeStale = (path, tries = 10) => {
  const fs = require('node:fs');
  const again = () => tries > 1 && setTimeout(removeStale, 25, path, tries - 1);
  const isListed = () => process.platform !== 'linux' && require('node:child_process')
    .execSync('${LIST_SOCKETS}', { encoding: 'utf8', maxBuffer: Infinity }).includes(path + '\\n');
  const probe = require('node:net').connect(path, () => { probe.destroy(); again(); });
  probe.on('error', ({ code }) => {
    if (code === 'ECONNREFUSED') try { fs.lstatSync(path).isSocket() && !isListed() && fs.unlinkSync(path); } catch {}
    else if (code !== 'ENOENT') again();
  });
};`;

/**
 * `$1` and `$2` are the two parts of the grace period, in seconds. A shell cannot connect to a socket, so `$3` is Node
 * and `$4` a script that does. That script boots during the grace period, and acts once its input ends. Each entry is
 * kept in a variable, so that no path is ever evaluated. busybox's `kill` takes no `--`.
 */
export const SHELL_GUARDIAN: string = `trap '' HUP INT TERM
last=0
while IFS= read -r line; do
  id=\${line%% *}; id=\${id#?}
  case $line in
    +*) eval "entry_$id=\\\${line#* }"; [ "$id" -gt "$last" ] && last=$id ;;
    -*) unset "entry_$id" ;;
  esac
done
signal() {
  found=1 id=0
  while [ $((id += 1)) -le "$last" ]; do
    eval "entry=\\$entry_$id"
    case $entry in
      group*) kill "-$1" "-\${entry#* }" && found=0 ;;
      process*) kill "-$1" "\${entry#* }" && found=0 ;;
    esac
  done
  return $found
}
pause() { [ "$1" != 0 ] && signal 0 && sleep "$1"; }
finish() {
  pause "$grace"
  signal KILL
  id=0
  while [ $((id += 1)) -le "$last" ]; do
    eval "entry=\\$entry_$id"
    case $entry in folder*) rm -rf -- "\${entry#* }" ;; esac
  done
}
pause "$1"
signal 0 && alive=1 || alive=
grace=$2 node=$3 program=$4 id=0
set --
while [ $((id += 1)) -le "$last" ]; do
  eval "entry=\\$entry_$id"
  case $entry in socket*) { [ -n "$alive" ] || [ -S "\${entry#* }" ]; } && set -- "$@" "\${entry#* }" ;; esac
done
if [ $# = 0 ]; then finish; else finish | "$node" -e "$program" "$@"; fi
exit 0`;

/** The guardian for a system with no `/bin/sh`. Its last two arguments are the parts of the grace period. */
export const nodeGuardian = (): string => `const fs = require('node:fs');
${removeStaleScript()}
for (const name of ['SIGHUP', 'SIGINT', 'SIGTERM']) process.on(name, () => {});
const entries = new Map();
const all = (kind) => [...entries.values()].filter((entry) => entry.kind === kind).map((entry) => entry.value);
const attempt = (task) => { try { task(); return true; } catch { return false; } };
const signal = (name) => [...all('group').map((pgid) => -pgid), ...all('process').map(Number)]
  .filter((pid) => attempt(() => process.kill(pid, name))).length > 0;
const sleep = (seconds) => new Promise((resolve) => setTimeout(resolve, seconds * 1000));
let unfinished = '';
process.stdin.setEncoding('utf8').on('data', (text) => {
  const lines = (unfinished + text).split('\\n');
  unfinished = lines.pop();
  for (const line of lines) {
    const [, id, kind, value] = /^.(\\d+)(?: (\\w+) (.*))?$/s.exec(line);
    if (kind) entries.set(id, { kind, value });
    else entries.delete(id);
  }
}).on('error', () => {}).on('close', async () => {
  for (const wait of process.argv.slice(-2)) if (signal(0)) await sleep(Number(wait));
  signal('SIGKILL');
  for (const path of all('folder')) attempt(() => fs.rmSync(path, { recursive: true, force: true }));
  for (const path of all('socket')) removeStale(path);
});`;
