import { ref, release, set, withOptions } from '../../index.js';
import { CLIENT_NOTES, withObject } from '../client.js';
import type { Command } from '../command.js';
import { secretFlag } from '../credentials.js';
import { PIPE_NOTE, shell } from '../shell.js';

export const command: Command = {
  operands: ['uri'],
  flags: secretFlag,
  notes: [
    'The served object is "object", as in: await object.add(1, 2). ref, release, set and withOptions are there too.',
    PIPE_NOTE,
    ...CLIENT_NOTES,
  ],
  run: ([uri = ''], flags) =>
    withObject(uri, flags, async (object) => {
      await shell({ object, ref, release, set, withOptions }, `"object" is ${uri}. Await its methods and fields.`);
    }),
};
