import { testPrograms, withTypes } from './differential.js';

testPrograms({ type: 'module', extension: 'ts', write: withTypes, flags: ['--import', import.meta.resolve('tsx')] });
