// A parent that starts one child, puts it in the given state, reports its pid, and waits to be killed.
import { CONTENDERS } from './contenders.js';

const [name, state, marker] = process.argv.slice(2);
const contender = CONTENDERS[name];
const open = await contender.load(contender);
const { method } = await open({});
const pid = await method('pid')(0);
if (state === 'timer') await method('startTimer')(0);
if (state === 'spinning') Promise.resolve(method('announceAndSpin')(marker)).catch(() => {});
process.on('message', () => {}).send(pid);
