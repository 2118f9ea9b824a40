class Logger {
  constructor(readonly name: string) {}
  log(message: string) {
    console.log(`[${this.name}] ${message}`);
  }
}

export class LoggerFactory {
  #loggers = new Map<string, Logger>();

  get(name: string) {
    const logger = this.#loggers.get(name) ?? new Logger(name);
    this.#loggers.set(name, logger);
    return logger;
  }
}
