import { createBirpc } from 'birpc';
import work from './work.cjs';

createBirpc(work, { post: (message) => process.send(message), on: (listener) => process.on('message', listener) });
