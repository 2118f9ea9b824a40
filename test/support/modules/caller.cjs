const { run } = require('forkline');

exports.report = () =>
  run(async () => ({
    required: require('./legacy.cjs').double(2),
    imported: (await import('./counter.js')).limits.max,
    file: __filename,
  }));
