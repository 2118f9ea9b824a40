import { testPrograms } from './differential.js';

testPrograms({ type: 'module', extension: 'js' });
