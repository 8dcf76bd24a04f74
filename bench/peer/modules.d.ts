// Lets the type check run without the peer's packages installed.
declare module 'better-sqlite3';
declare module 'oidc-provider';
declare module 'pg';
