openapi: 3.0.3
info:
  title: e11y audit API
  version: "1"
  description: |
    A tamper-evident audit log for each tenant. Every route takes credentials.
    `x-scope` names the scope that an operation takes; no scope includes another.
    Each read, and each refusal of a known caller's rights, is itself recorded in the log.
    A redacted read matches its filters against records as it shows them.

    Bodies may be gzipped, and can have 10 MiB before and after unzipping. Members and
    parameters that an operation does not know are refused. Answers may gain members.
security:
  - bearer: []

paths:
  /audit/records:
    post:
      operationId: appendRecord
      summary: Store one record
      description: It answers once the record is signed and on disk. After a 503 or a lost answer, send it again with the same key.
      x-scope: audit.ingest
      parameters:
        - $ref: "#/components/parameters/Tenant"
        - name: Idempotency-Key
          in: header
          required: true
          description: Counts within the tenant and the action, for 7 days by default.
          schema: {type: string, minLength: 1, maxLength: 255}
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/Submission"}
      responses:
        "201": {$ref: "#/components/responses/Receipt"}
        "200": {$ref: "#/components/responses/Receipt"}
        "409": {$ref: "#/components/responses/Conflict"}
        "422": {$ref: "#/components/responses/Unprocessable"}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthenticated"}
        "403": {$ref: "#/components/responses/Denied"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "415": {$ref: "#/components/responses/WrongMediaType"}
        "429": {$ref: "#/components/responses/TooMany"}
        "500": {$ref: "#/components/responses/Failed"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /audit/records:batch:
    post:
      operationId: appendBatch
      summary: Store up to 500 records
      description: Each needs an `idempotency_key`, and has a result of its own. One that is refused stops no other.
      x-scope: audit.ingest
      parameters:
        - $ref: "#/components/parameters/Tenant"
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [records]
              properties:
                records:
                  type: array
                  minItems: 1
                  maxItems: 500
                  items: {$ref: "#/components/schemas/Submission"}
      responses:
        "200":
          description: A result for each record, in order.
          content:
            application/json:
              schema:
                type: object
                required: [results, refused]
                properties:
                  refused: {type: integer}
                  results:
                    type: array
                    items:
                      type: object
                      required: [status]
                      properties:
                        status: {type: integer, description: What the record would have got by itself.}
                        receipt: {$ref: "#/components/schemas/Receipt"}
                        problem: {$ref: "#/components/schemas/Problem"}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthenticated"}
        "403": {$ref: "#/components/responses/Denied"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "415": {$ref: "#/components/responses/WrongMediaType"}
        "429": {$ref: "#/components/responses/TooMany"}
        "500": {$ref: "#/components/responses/Failed"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /audit/records:backfill:
    post:
      operationId: backfill
      summary: Store history
      description: |
        One Submission a line, each with its `time`. The records are marked as imported.
        A duplicate line is always recognised by its `idempotency_key`, or else by its content, so the same body can be sent again.
      x-scope: audit.backfill
      parameters:
        - $ref: "#/components/parameters/Tenant"
      requestBody:
        required: true
        content:
          application/x-ndjson:
            schema: {type: string, format: binary}
          application/jsonl:
            schema: {type: string, format: binary}
          application/gzip:
            schema: {type: string, format: binary}
      responses:
        "200":
          description: What became of the lines.
          content:
            application/json:
              schema:
                type: object
                required: [imported, duplicates, refused, problems]
                properties:
                  imported: {type: integer}
                  duplicates: {type: integer}
                  refused: {type: integer}
                  problems:
                    type: array
                    maxItems: 1000
                    items:
                      type: object
                      required: [line, problem]
                      properties:
                        line: {type: integer, minimum: 1}
                        problem: {$ref: "#/components/schemas/Problem"}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthenticated"}
        "403": {$ref: "#/components/responses/Denied"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "415": {$ref: "#/components/responses/WrongMediaType"}
        "429": {$ref: "#/components/responses/TooMany"}
        "500": {$ref: "#/components/responses/Failed"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /audit/records/{id}:
    get:
      operationId: getRecord
      summary: Read one record
      x-scope: audit.read.timeline
      parameters:
        - $ref: "#/components/parameters/ID"
        - $ref: "#/components/parameters/Tenant"
        - $ref: "#/components/parameters/Purpose"
        - $ref: "#/components/parameters/Level"
        - $ref: "#/components/parameters/LegalBasis"
        - $ref: "#/components/parameters/Target"
        - $ref: "#/components/parameters/Approval"
      responses:
        "200":
          description: The record.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Record"}
        "404": {$ref: "#/components/responses/NotFound"}
        "410": {$ref: "#/components/responses/Removed"}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthenticated"}
        "403": {$ref: "#/components/responses/Denied"}
        "429": {$ref: "#/components/responses/TooMany"}
        "500": {$ref: "#/components/responses/Failed"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /audit/timeline:
    get:
      operationId: timeline
      summary: Page through the records that meet all filters
      description: Besides the filters listed, `payload.PATH=VALUE` matches a value of the payload as the caller is shown it.
      x-scope: audit.read.timeline
      parameters:
        - $ref: "#/components/parameters/Tenant"
        - $ref: "#/components/parameters/Purpose"
        - $ref: "#/components/parameters/Level"
        - $ref: "#/components/parameters/LegalBasis"
        - $ref: "#/components/parameters/Target"
        - $ref: "#/components/parameters/Approval"
        - $ref: "#/components/parameters/Name"
        - $ref: "#/components/parameters/Actor"
        - $ref: "#/components/parameters/Subject"
        - $ref: "#/components/parameters/ResourceType"
        - $ref: "#/components/parameters/ResourceID"
        - $ref: "#/components/parameters/Outcome"
        - $ref: "#/components/parameters/Reason"
        - $ref: "#/components/parameters/Since"
        - $ref: "#/components/parameters/Until"
        - $ref: "#/components/parameters/Order"
        - $ref: "#/components/parameters/Limit"
        - $ref: "#/components/parameters/Cursor"
        - $ref: "#/components/parameters/CountRemoved"
      responses:
        "200": {$ref: "#/components/responses/Page"}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthenticated"}
        "403": {$ref: "#/components/responses/Denied"}
        "429": {$ref: "#/components/responses/TooMany"}
        "500": {$ref: "#/components/responses/Failed"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /audit/decision-log:
    get:
      operationId: decisionLog
      summary: The timeline, of the records that have an outcome
      x-scope: audit.read.decisions
      parameters:
        - $ref: "#/components/parameters/Tenant"
        - $ref: "#/components/parameters/Purpose"
        - $ref: "#/components/parameters/Level"
        - $ref: "#/components/parameters/LegalBasis"
        - $ref: "#/components/parameters/Target"
        - $ref: "#/components/parameters/Approval"
        - $ref: "#/components/parameters/Name"
        - $ref: "#/components/parameters/Actor"
        - $ref: "#/components/parameters/Subject"
        - $ref: "#/components/parameters/ResourceType"
        - $ref: "#/components/parameters/ResourceID"
        - $ref: "#/components/parameters/Outcome"
        - $ref: "#/components/parameters/Reason"
        - $ref: "#/components/parameters/Since"
        - $ref: "#/components/parameters/Until"
        - $ref: "#/components/parameters/Order"
        - $ref: "#/components/parameters/Limit"
        - $ref: "#/components/parameters/Cursor"
        - $ref: "#/components/parameters/CountRemoved"
      responses:
        "200": {$ref: "#/components/responses/Page"}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthenticated"}
        "403": {$ref: "#/components/responses/Denied"}
        "429": {$ref: "#/components/responses/TooMany"}
        "500": {$ref: "#/components/responses/Failed"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /audit/proofs:
    get:
      operationId: listCheckpoints
      summary: List signed checkpoints, newest first, 100 at a time
      x-scope: audit.read.proofs
      parameters:
        - $ref: "#/components/parameters/Tenant"
        - $ref: "#/components/parameters/Purpose"
        - $ref: "#/components/parameters/Target"
        - $ref: "#/components/parameters/Approval"
        - name: before
          in: query
          description: For the next page, the size of this one's last checkpoint. The list is empty at the end.
          schema: {type: integer, format: int64, minimum: 0}
      responses:
        "200":
          description: The checkpoints. The records between two of them are a segment.
          content:
            application/json:
              schema:
                type: object
                required: [checkpoints]
                properties:
                  checkpoints:
                    type: array
                    items:
                      type: object
                      required: [size, root, note]
                      properties:
                        size: {type: integer, format: int64}
                        root: {type: string, format: byte}
                        note: {$ref: "#/components/schemas/Checkpoint"}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthenticated"}
        "403": {$ref: "#/components/responses/Denied"}
        "429": {$ref: "#/components/responses/TooMany"}
        "500": {$ref: "#/components/responses/Failed"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /audit/proofs/record/{id}:
    get:
      operationId: proveRecord
      summary: Prove that a record is in the log
      description: The answer is what `e11y audit verify-proof` checks. It holds no personal data.
      x-scope: audit.read.proofs
      parameters:
        - $ref: "#/components/parameters/ID"
        - $ref: "#/components/parameters/Tenant"
        - $ref: "#/components/parameters/Purpose"
        - $ref: "#/components/parameters/Target"
        - $ref: "#/components/parameters/Approval"
      responses:
        "200":
          description: The proof.
          content:
            application/json:
              schema:
                type: object
                required: [header, signature, path, checkpoint]
                properties:
                  header: {type: string, format: byte}
                  signature: {type: string, format: byte}
                  imported: {type: boolean, description: Only for imported history. It repeats the signed header.}
                  stored: {type: string, format: date-time, description: When that was imported.}
                  path: {$ref: "#/components/schemas/Path"}
                  checkpoint: {$ref: "#/components/schemas/Checkpoint"}
        "404": {$ref: "#/components/responses/NotFound"}
        "410": {$ref: "#/components/responses/Removed"}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthenticated"}
        "403": {$ref: "#/components/responses/Denied"}
        "429": {$ref: "#/components/responses/TooMany"}
        "500": {$ref: "#/components/responses/Failed"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /audit/proofs/consistency:
    post:
      operationId: proveConsistency
      summary: Prove that between two checkpoints the log has only grown
      x-scope: audit.read.proofs
      parameters:
        - $ref: "#/components/parameters/Tenant"
        - $ref: "#/components/parameters/Purpose"
        - $ref: "#/components/parameters/Target"
        - $ref: "#/components/parameters/Approval"
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [older, newer]
              properties:
                older: {$ref: "#/components/schemas/Checkpoint"}
                newer: {$ref: "#/components/schemas/Checkpoint"}
      responses:
        "200":
          description: The proof.
          content:
            application/json:
              schema:
                type: object
                required: [older, newer, path]
                properties:
                  older: {$ref: "#/components/schemas/Checkpoint"}
                  newer: {$ref: "#/components/schemas/Checkpoint"}
                  path: {$ref: "#/components/schemas/Path"}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthenticated"}
        "403": {$ref: "#/components/responses/Denied"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "415": {$ref: "#/components/responses/WrongMediaType"}
        "429": {$ref: "#/components/responses/TooMany"}
        "500": {$ref: "#/components/responses/Failed"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /audit/exports:
    post:
      operationId: startExport
      summary: Start an export of the log as it is now
      description: It takes `X-Purpose`.
      x-scope: audit.export.start
      parameters:
        - $ref: "#/components/parameters/Tenant"
        - $ref: "#/components/parameters/Purpose"
        - $ref: "#/components/parameters/Level"
        - $ref: "#/components/parameters/LegalBasis"
        - $ref: "#/components/parameters/Target"
        - $ref: "#/components/parameters/Approval"
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              properties:
                format: {type: string, enum: [jsonl, csv], default: jsonl}
                region: {type: string, description: "Where the bundle goes, which a profile may ask for."}
                filters:
                  type: object
                  description: Those of the timeline, by the same names.
                  additionalProperties: {type: string, minLength: 1}
      responses:
        "202":
          description: The export has started.
          headers:
            Location: {required: true, schema: {type: string}}
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Export"}
        "409": {$ref: "#/components/responses/Conflict"}
        "501": {$ref: "#/components/responses/NotConfigured"}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthenticated"}
        "403": {$ref: "#/components/responses/Denied"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "415": {$ref: "#/components/responses/WrongMediaType"}
        "429": {$ref: "#/components/responses/TooMany"}
        "500": {$ref: "#/components/responses/Failed"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /audit/exports/{id}:
    get:
      operationId: exportStatus
      summary: Say how far an export is
      x-scope: audit.export.read
      parameters:
        - $ref: "#/components/parameters/ID"
        - $ref: "#/components/parameters/Tenant"
      responses:
        "200":
          description: The export.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Export"}
        "404": {$ref: "#/components/responses/NotFound"}
        "501": {$ref: "#/components/responses/NotConfigured"}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthenticated"}
        "403": {$ref: "#/components/responses/Denied"}
        "429": {$ref: "#/components/responses/TooMany"}
        "500": {$ref: "#/components/responses/Failed"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /audit/exports/{id}/download:
    get:
      operationId: downloadExport
      summary: Fetch a finished export
      description: An elevated one goes only to who started it, under the rules for originals.
      x-scope: audit.export.read
      parameters:
        - $ref: "#/components/parameters/ID"
        - $ref: "#/components/parameters/Tenant"
        - $ref: "#/components/parameters/Purpose"
        - $ref: "#/components/parameters/LegalBasis"
      responses:
        "200":
          description: Rows, their proofs and a signed manifest.
          content:
            application/zip:
              schema: {type: string, format: binary}
        "404": {$ref: "#/components/responses/NotFound"}
        "409": {$ref: "#/components/responses/Conflict"}
        "501": {$ref: "#/components/responses/NotConfigured"}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthenticated"}
        "403": {$ref: "#/components/responses/Denied"}
        "429": {$ref: "#/components/responses/TooMany"}
        "500": {$ref: "#/components/responses/Failed"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /audit/admin/holds:
    get:
      operationId: listHolds
      summary: List the legal holds in force, oldest first
      x-scope: audit.admin.policy
      parameters:
        - $ref: "#/components/parameters/Tenant"
        - {name: all, in: query, description: Also those that were released., schema: {type: boolean, default: false}}
      responses:
        "200":
          description: The holds.
          content:
            application/json:
              schema:
                type: object
                required: [holds]
                properties:
                  holds:
                    type: array
                    items: {$ref: "#/components/schemas/Hold"}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthenticated"}
        "403": {$ref: "#/components/responses/Denied"}
        "429": {$ref: "#/components/responses/TooMany"}
        "500": {$ref: "#/components/responses/Failed"}
        "503": {$ref: "#/components/responses/Unavailable"}
    post:
      operationId: placeHold
      summary: Place a legal hold
      x-scope: audit.admin.policy
      parameters:
        - $ref: "#/components/parameters/Tenant"
        - $ref: "#/components/parameters/Approval"
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [case, reason, scope]
              properties:
                case: {type: string}
                reason: {type: string}
                scope: {$ref: "#/components/schemas/Scope"}
      responses:
        "201":
          description: The hold, which is in force.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Hold"}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthenticated"}
        "403": {$ref: "#/components/responses/Denied"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "415": {$ref: "#/components/responses/WrongMediaType"}
        "429": {$ref: "#/components/responses/TooMany"}
        "500": {$ref: "#/components/responses/Failed"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /audit/admin/holds/{id}/release:
    post:
      operationId: releaseHold
      summary: End a legal hold
      x-scope: audit.admin.policy
      parameters:
        - $ref: "#/components/parameters/ID"
        - $ref: "#/components/parameters/Tenant"
        - $ref: "#/components/parameters/Approval"
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [reason]
              properties:
                reason: {type: string}
      responses:
        "204": {description: The hold has ended.}
        "404": {$ref: "#/components/responses/NotFound"}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthenticated"}
        "403": {$ref: "#/components/responses/Denied"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "415": {$ref: "#/components/responses/WrongMediaType"}
        "429": {$ref: "#/components/responses/TooMany"}
        "500": {$ref: "#/components/responses/Failed"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /audit/admin/retention:
    get:
      operationId: getPolicy
      summary: Read the retention policy in force
      x-scope: audit.admin.policy
      parameters:
        - $ref: "#/components/parameters/Tenant"
      responses:
        "200": {$ref: "#/components/responses/Policy"}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthenticated"}
        "403": {$ref: "#/components/responses/Denied"}
        "429": {$ref: "#/components/responses/TooMany"}
        "500": {$ref: "#/components/responses/Failed"}
        "503": {$ref: "#/components/responses/Unavailable"}
    put:
      operationId: setPolicy
      summary: Set the next version of the retention policy
      x-scope: audit.admin.policy
      parameters:
        - $ref: "#/components/parameters/Tenant"
        - $ref: "#/components/parameters/Approval"
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [enabled, rules, reason]
              properties:
                enabled: {type: boolean, description: Switches deletion on.}
                rules:
                  type: array
                  description: Unless one is for `*`, the rest is purged after 3 years.
                  items: {$ref: "#/components/schemas/Rule"}
                reason: {type: string}
      responses:
        "200": {$ref: "#/components/responses/Policy"}
        "409": {$ref: "#/components/responses/Conflict"}
        "422": {$ref: "#/components/responses/Unprocessable"}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthenticated"}
        "403": {$ref: "#/components/responses/Denied"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "415": {$ref: "#/components/responses/WrongMediaType"}
        "429": {$ref: "#/components/responses/TooMany"}
        "500": {$ref: "#/components/responses/Failed"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /audit/admin/retention/runs:
    post:
      operationId: runRetention
      summary: Apply the policy now, or count what that would do
      description: It answers when the run is over. One that is cut short loses nothing, and the next goes on.
      x-scope: audit.admin.policy
      parameters:
        - $ref: "#/components/parameters/Tenant"
        - $ref: "#/components/parameters/Approval"
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [dry_run]
              properties:
                dry_run: {type: boolean}
      responses:
        "200":
          description: Counts of records.
          content:
            application/json:
              schema:
                type: object
                required: [tenant, policy_version, enabled, dry_run, purged, tombstoned, archived, held, retained]
                properties:
                  tenant: {type: string}
                  policy_version: {type: integer}
                  enabled: {type: boolean}
                  dry_run: {type: boolean}
                  purged: {type: integer}
                  tombstoned: {type: integer}
                  archived: {type: integer}
                  held: {type: integer, description: "Due, and kept by a hold."}
                  maybe_held: {type: integer, description: "Records of an earlier release that a hold keeps without a sure match."}
                  retained: {type: integer, description: "Due, and kept by their declaration or a minimum."}
                  erasures:
                    type: array
                    description: Those whose grace period had ended.
                    items: {type: object, additionalProperties: true}
        "409": {$ref: "#/components/responses/Conflict"}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthenticated"}
        "403": {$ref: "#/components/responses/Denied"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "415": {$ref: "#/components/responses/WrongMediaType"}
        "429": {$ref: "#/components/responses/TooMany"}
        "500": {$ref: "#/components/responses/Failed"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /audit/admin/approvals:
    get:
      operationId: listApprovals
      summary: List the requests under dual control that are neither used nor expired
      x-scope: audit.admin.policy
      parameters:
        - $ref: "#/components/parameters/Tenant"
      responses:
        "200":
          description: The requests, newest first.
          content:
            application/json:
              schema:
                type: object
                required: [approvals]
                properties:
                  approvals:
                    type: array
                    items: {$ref: "#/components/schemas/Approval"}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthenticated"}
        "403": {$ref: "#/components/responses/Denied"}
        "429": {$ref: "#/components/responses/TooMany"}
        "500": {$ref: "#/components/responses/Failed"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /audit/admin/approvals/{id}/approve:
    put:
      operationId: approve
      summary: Approve another person's request
      x-scope: audit.admin.policy
      parameters:
        - $ref: "#/components/parameters/ID"
        - $ref: "#/components/parameters/Tenant"
        - $ref: "#/components/parameters/Purpose"
      responses:
        "200":
          description: What was approved.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Approval"}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthenticated"}
        "403": {$ref: "#/components/responses/Denied"}
        "429": {$ref: "#/components/responses/TooMany"}
        "500": {$ref: "#/components/responses/Failed"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /audit/capabilities:
    get:
      operationId: capabilities
      summary: Say what the caller may do, and the server's limits
      parameters:
        - $ref: "#/components/parameters/Tenant"
      responses:
        "200":
          description: The capabilities.
          content:
            application/json:
              schema:
                type: object
                required: [api_version, principal, tenant, rights, exports, limits, public_keys]
                properties:
                  api_version: {type: integer}
                  principal: {type: string}
                  tenant: {type: string}
                  rights: {type: array, items: {type: string}}
                  exports: {type: boolean}
                  public_keys: {type: string, description: "One a line. To check the server itself, get them another way."}
                  limits:
                    type: object
                    properties:
                      body_bytes: {type: integer}
                      record_bytes: {type: integer}
                      batch_records: {type: integer}
                      default_page: {type: integer}
                      largest_page: {type: integer}
                      clock_skew_seconds: {type: number}
                      rate_requests: {type: integer}
                      rate_period_seconds: {type: number}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthenticated"}
        "403": {$ref: "#/components/responses/Denied"}
        "429": {$ref: "#/components/responses/TooMany"}
        "500": {$ref: "#/components/responses/Failed"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /audit/openapi.yaml:
    get:
      operationId: describe
      summary: Fetch this description
      parameters:
        - $ref: "#/components/parameters/Tenant"
      responses:
        "200":
          description: The description.
          content:
            application/yaml:
              schema: {type: object, additionalProperties: true}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthenticated"}
        "403": {$ref: "#/components/responses/Denied"}
        "429": {$ref: "#/components/responses/TooMany"}
        "500": {$ref: "#/components/responses/Failed"}
        "503": {$ref: "#/components/responses/Unavailable"}

components:
  securitySchemes:
    bearer:
      type: http
      scheme: bearer
      description: With OIDC, a JWT. A service that mounts the handler may take other credentials.

  parameters:
    ID: {name: id, in: path, required: true, schema: {type: string}}
    Tenant:
      name: Tenant-Id
      in: header
      description: Must be the tenant of the credentials. It is left out only for the default tenant, whose name is empty.
      schema: {type: string}
    Target:
      name: X-Target-Tenant
      in: header
      description: Another tenant whose log is meant. That takes `audit.read.cross_tenant`, and an approval from that tenant.
      schema: {type: string}
    Purpose:
      name: X-Purpose
      in: header
      description: "Why, for the record. Where a profile lists purposes it starts with one, as in `legal: case 2026-14`."
      schema: {type: string, maxLength: 1024}
    LegalBasis: {name: X-Legal-Basis, in: header, description: Where a profile asks for one., schema: {type: string, maxLength: 1024}}
    Level:
      name: X-Redaction-Level
      in: header
      description: "`elevated` gives the originals. It takes `audit.read.elevated`, MFA, a recent sign-in and a purpose."
      schema: {type: string, enum: [standard, elevated], default: standard}
    Approval:
      name: X-Approval-Id
      in: header
      description: The `approval_id` that the same request was answered with, once someone else has approved it.
      schema: {type: string}
    Name: {name: name, in: query, description: "An action or event name, or a pattern such as `order.*`.", schema: {type: string}}
    Actor: {name: actor, in: query, description: The id or email of the actor or of an impersonator., schema: {type: string}}
    Subject: {name: subject, in: query, schema: {type: string}}
    ResourceType: {name: resource_type, in: query, schema: {type: string}}
    ResourceID: {name: resource_id, in: query, description: Needs `resource_type`., schema: {type: string}}
    Outcome: {name: outcome, in: query, schema: {type: string}}
    Reason: {name: reason, in: query, schema: {type: string}}
    Since: {name: since, in: query, description: Included., schema: {type: string, format: date-time}}
    Until: {name: until, in: query, description: Not included., schema: {type: string, format: date-time}}
    Order: {name: order, in: query, description: By sequence number., schema: {type: string, enum: [oldest, newest], default: oldest}}
    Limit: {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 500, default: 100}}
    CountRemoved:
      name: count_removed
      in: query
      description: Adds `not_shown` to the page. It takes time in proportion to the records that were removed.
      schema: {type: boolean, default: false}
    Cursor:
      name: cursor
      in: query
      description: The last page's `next_cursor`, with the same filters. All pages show the log as it was at the first.
      schema: {type: string}

  responses:
    Receipt:
      description: |
        201 for a new record. 200 for one with the key, actor and content of an earlier one, whose receipt this is.
        Values that are not stored, such as credentials, are not compared.
      headers:
        Location: {required: true, schema: {type: string}}
      content:
        application/json:
          schema: {$ref: "#/components/schemas/Receipt"}
    Page:
      description: Some of the records. A page of very large ones is shorter than the limit.
      content:
        application/json:
          schema:
            type: object
            required: [records]
            properties:
              records:
                type: array
                maxItems: 500
                items: {$ref: "#/components/schemas/Record"}
              next_cursor: {type: string, description: Absent on the last page.}
              not_shown:
                type: object
                description: |
                  With `count_removed`, the removed records in this page's part of the log. Where a filter is
                  matched against what a record shows, only the name and the times narrow the counts.
                required: [archived, erased, undecided, purged]
                properties:
                  archived: {type: integer, description: These match the filters.}
                  erased: {type: integer, description: These match the filters.}
                  undecided: {type: integer, description: "Erased or archived, and may have matched."}
                  purged: {type: integer, description: May have matched.}
    Policy:
      description: The policy in force.
      content:
        application/json:
          schema:
            type: object
            required: [enabled, rules, version]
            properties:
              enabled: {type: boolean}
              version: {type: integer, description: 0 for a tenant that has set none.}
              set: {$ref: "#/components/schemas/Act"}
              rules:
                type: array
                items: {$ref: "#/components/schemas/Rule"}
              minimums:
                type: array
                items:
                  type: object
                  properties:
                    name: {type: string}
                    keep: {$ref: "#/components/schemas/Period"}
                    reason: {type: string}
    Invalid:
      description: "`invalid`: the detail says what is wrong."
      content:
        application/problem+json:
          schema: {$ref: "#/components/schemas/Problem"}
    Unauthenticated:
      description: "`unauthenticated`: there are no valid credentials."
      headers:
        WWW-Authenticate: {required: true, schema: {type: string}}
      content:
        application/problem+json:
          schema: {$ref: "#/components/schemas/Problem"}
    Denied:
      description: "`denied`, `wrong-tenant`, or `approval-required`, which has an `approval_id`."
      content:
        application/problem+json:
          schema: {$ref: "#/components/schemas/Problem"}
    NotFound:
      description: "`not-found`, also for an id of another tenant."
      content:
        application/problem+json:
          schema: {$ref: "#/components/schemas/Problem"}
    Conflict:
      description: "`conflict` for an idempotency key, `not-ready` for an export, `frozen` for a log that failed verification, or `no-archive`."
      content:
        application/problem+json:
          schema: {$ref: "#/components/schemas/Problem"}
    Removed:
      description: "`removed`: the record was erased or archived."
      content:
        application/problem+json:
          schema: {$ref: "#/components/schemas/Problem"}
    TooLarge:
      description: "`too-large`: nothing was stored."
      content:
        application/problem+json:
          schema: {$ref: "#/components/schemas/Problem"}
    WrongMediaType:
      description: "`wrong-media-type`."
      content:
        application/problem+json:
          schema: {$ref: "#/components/schemas/Problem"}
    Unprocessable:
      description: "`untimely` for a record's time, or `below-minimum` for a policy."
      content:
        application/problem+json:
          schema: {$ref: "#/components/schemas/Problem"}
    TooMany:
      description: "`rate-limited`, or `busy` with exports."
      headers:
        Retry-After: {required: true, description: Seconds., schema: {type: integer, minimum: 1}}
      content:
        application/problem+json:
          schema: {$ref: "#/components/schemas/Problem"}
    Failed:
      description: "`internal`, or `unverified` if something stored is not what was written."
      content:
        application/problem+json:
          schema: {$ref: "#/components/schemas/Problem"}
    NotConfigured:
      description: "`not-configured`: the server has no directory for exports."
      content:
        application/problem+json:
          schema: {$ref: "#/components/schemas/Problem"}
    Unavailable:
      description: "`unavailable`: send the same request again."
      headers:
        Retry-After: {required: true, description: Seconds., schema: {type: integer, minimum: 1}}
      content:
        application/problem+json:
          schema: {$ref: "#/components/schemas/Problem"}

  schemas:
    Submission:
      type: object
      description: A record to store, of 1 MiB and 32 levels at most.
      required: [action, actor]
      properties:
        idempotency_key: {type: string, maxLength: 255}
        time: {type: string, format: date-time, description: "Within 10 minutes of now, which is the default. A backfill needs it, and takes any in the past."}
        action: {type: string, description: Becomes the record's `name`., example: order.refunded}
        actor:
          allOf:
            - $ref: "#/components/schemas/Actor"
          required: [id]
        client: {$ref: "#/components/schemas/Client"}
        resource: {$ref: "#/components/schemas/Resource"}
        subjects:
          type: array
          description: Whose data this is. Erasure finds the record by them.
          items: {type: string, minLength: 1}
        decision:
          type: object
          required: [outcome]
          properties:
            outcome: {type: string, enum: [allow, deny]}
            reason: {type: string}
        context: {nullable: true, description: Any JSON.}
        before: {nullable: true, description: Any JSON.}
        after: {nullable: true, description: Any JSON.}
        correlation:
          type: object
          description: No PII rule applies to these.
          properties:
            trace_id: {type: string, pattern: "^[0-9a-fA-F]{32}$"}
            span_id: {type: string, pattern: "^[0-9a-fA-F]{16}$"}
            request_id: {type: string, maxLength: 256}
            causation_id: {type: string, maxLength: 256}
        classification:
          type: object
          description: |
            Classes by path, such as `after.address`. They only ever hide more: `personal` is hashed; `internal`,
            `sensitive` and `phi` are masked; `credential` is not stored; `public` changes nothing.
          additionalProperties: {type: string, enum: [public, internal, personal, sensitive, phi, credential]}
    Receipt:
      type: object
      required: [id, seq, duplicate]
      properties:
        id: {type: string}
        seq: {type: integer, format: int64, minimum: 1}
        duplicate: {type: boolean}
    Record:
      type: object
      description: An event's line, redacted unless the request is elevated.
      required: [time, name, severity, id, audit, stored, imported]
      properties:
        time: {type: string, format: date-time}
        name: {type: string}
        version: {type: integer}
        severity: {type: string}
        id: {type: string}
        service: {type: string, description: "For a record that came through this API, the caller's id."}
        service_version: {type: string}
        host: {type: string}
        environment: {type: string}
        deployment: {type: string}
        trace_id: {type: string}
        span_id: {type: string}
        request_id: {type: string}
        causation_id: {type: string}
        tenant: {type: string}
        actor: {$ref: "#/components/schemas/Actor"}
        client: {$ref: "#/components/schemas/Client"}
        sample_rate: {type: number}
        audit:
          type: object
          required: [seq]
          properties:
            seq: {type: integer, format: int64}
        payload:
          type: object
          description: For a submission, its resource, subjects, decision, context, before and after.
          additionalProperties: true
        subjects: {type: array, items: {type: string}}
        resources:
          type: array
          items: {$ref: "#/components/schemas/Resource"}
        outcome: {type: string}
        reason: {type: string}
        stored: {type: string, format: date-time, description: By the server's clock.}
        imported: {type: boolean}
    Actor:
      type: object
      properties:
        type: {type: string}
        id: {type: string}
        email: {type: string}
        roles: {type: array, items: {type: string}}
        impersonator: {$ref: "#/components/schemas/Actor"}
    Client:
      type: object
      properties:
        address: {type: string}
        user_agent: {type: string}
    Resource:
      type: object
      required: [type, id]
      properties:
        type: {type: string}
        id: {type: string}
    Checkpoint: {type: string, description: "A signed note, as C2SP tlog-checkpoint specifies, with its last newline."}
    Path:
      type: array
      description: The hashes of an RFC 6962 proof.
      items: {type: string, format: byte}
    Export:
      type: object
      required: [id, state, created, expires, by, format, elevated, records]
      properties:
        id: {type: string}
        state: {type: string, enum: [running, done, failed]}
        created: {type: string, format: date-time}
        expires: {type: string, format: date-time}
        by: {type: string}
        format: {type: string, enum: [jsonl, csv]}
        elevated: {type: boolean}
        records: {type: integer, format: int64, description: Once it is done.}
        error: {type: string}
    Scope:
      type: object
      description: Conditions that a record must meet, all of them. With none, the whole log.
      additionalProperties: false
      properties:
        name: {type: string, minLength: 1}
        since: {type: string, format: date-time}
        until: {type: string, format: date-time}
        actor: {type: string, minLength: 1}
        subject: {type: string, minLength: 1}
        resource_type: {type: string, minLength: 1}
        resource_id: {type: string, minLength: 1}
    Hold:
      type: object
      required: [id, case, scope, placed]
      properties:
        id: {type: string}
        case: {type: string}
        scope: {$ref: "#/components/schemas/Scope"}
        records: {type: integer, description: How many records it covered when it was placed. Zero if they were not counted.}
        maybe_records: {type: integer, description: How many records of an earlier release it kept without a sure match.}
        placed: {$ref: "#/components/schemas/Act"}
        released: {$ref: "#/components/schemas/Act"}
        warning: {type: string}
    Act:
      type: object
      required: [at, reason]
      properties:
        at: {type: string, format: date-time}
        by: {type: string}
        reason: {type: string}
    Period: {type: string, description: "Such as `7y`, `90d` or `36h`."}
    Rule:
      type: object
      required: [name, keep]
      properties:
        name: {type: string, description: An event's name or a pattern.}
        keep: {$ref: "#/components/schemas/Period"}
        mode: {type: string, enum: [purge, tombstone, archive], default: purge}
        total: {$ref: "#/components/schemas/Period"}
    Approval:
      type: object
      required: [id, expires, by, by_tenant, action, elevated]
      properties:
        id: {type: string}
        expires: {type: string, format: date-time}
        by: {type: string}
        by_tenant: {type: string}
        action: {type: string}
        elevated: {type: boolean}
        purpose: {type: string}
        legal_basis: {type: string}
        query: {type: object, additionalProperties: {type: string}}
        details: {type: object, additionalProperties: {type: string}}
        approver: {type: string, description: Absent while it waits.}
    Problem:
      type: object
      description: Problem details, as in RFC 9457.
      required: [type, title, status, detail]
      properties:
        type: {type: string, pattern: "^urn:e11y:problem:[a-z-]+$", description: "What to branch on. Each response lists the endings that it has."}
        title: {type: string}
        status: {type: integer}
        detail: {type: string}
        approval_id: {type: string}
        approval_expires: {type: string, format: date-time}
