// The guardian reads one line for each change, until end of file says that the parent has gone:
//   +<id> group <pgid>     +<id> folder <path>     +<id> socket <path>     -<id>
// Then it gives the groups their grace, kills them, and removes the paths. Both programs do the same job.

/** A first, short wait is enough for children that leave by themselves. */
export const FIRST_WAIT_SECONDS = 0.03;

/** `$1` is the rest of the grace, in seconds. Each entry is kept in a variable, so that no path is ever evaluated. */
export const SHELL_GUARDIAN: string = `ids=' '
while IFS= read -r line; do
  id=\${line%% *}; id=\${id#?}
  case $line in
    +*) eval "entry_$id=\\\${line#* }"; ids="$ids$id " ;;
    -*) unset "entry_$id"; ids="\${ids%% $id *} \${ids#* $id }" ;;
  esac
done
signal() {
  found=1
  for id in $ids; do
    eval "entry=\\$entry_$id"
    case $entry in group*) kill -s "$1" -- "-\${entry#* }" && found=0 ;; esac
  done
  return $found
}
signal 0 && sleep ${FIRST_WAIT_SECONDS} && signal 0 && sleep "$1"
signal KILL
for id in $ids; do
  eval "entry=\\$entry_$id"
  case $entry in
    folder*) rm -rf -- "\${entry#* }" ;;
    socket*) [ -S "\${entry#* }" ] && rm -f -- "\${entry#* }" ;;
  esac
done
exit 0`;

/** For a system with no `/bin/sh`. Its last argument is the rest of the grace. */
export const NODE_GUARDIAN: string = `const fs = require('node:fs');
const entries = new Map();
const all = (kind) => [...entries.values()].filter((entry) => entry.kind === kind).map((entry) => entry.value);
const attempt = (task) => { try { task(); return true; } catch { return false; } };
const signal = (name) => all('group').filter((pgid) => attempt(() => process.kill(-pgid, name))).length > 0;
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
  if (signal(0)) await sleep(${FIRST_WAIT_SECONDS});
  if (signal(0)) await sleep(Number(process.argv.at(-1)));
  signal('SIGKILL');
  for (const path of all('folder')) attempt(() => fs.rmSync(path, { recursive: true, force: true }));
  for (const path of all('socket')) attempt(() => fs.lstatSync(path).isSocket() && fs.unlinkSync(path));
});`;
