import { Duration, RemovalPolicy } from 'aws-cdk-lib'
import { Grant, type IGrantable } from 'aws-cdk-lib/aws-iam'
import { BlockPublicAccess, Bucket, BucketEncryption, type IBucket } from 'aws-cdk-lib/aws-s3'
import { Construct } from 'constructs'
import { acknowledge } from './acknowledge.ts'
import type { Settings } from './settings/settings.ts'

/** What a function may do with the buckets. The lists hold keys of the lake, or patterns with `*`. */
export interface Access {
  raw?: 'read'
  read?: readonly string[]
  write?: readonly string[]
  delete?: readonly string[]
}

/** The two buckets. A change to this construct's id or theirs would leave a deployment with empty ones. */
export class Storage extends Construct {
  readonly raw: IBucket
  readonly lake: IBucket
  readonly #rawPrefix: string

  constructor(scope: Construct, id: string, { rawBucket, rawPrefix, rawVersionExpiry }: Settings) {
    super(scope, id)
    this.raw =
      rawBucket ?? this.#bucket('Raw', { versioned: true, noncurrentVersionExpiration: rawVersionExpiry })
    this.lake = this.#bucket('Lake', { versioned: false })
    this.#rawPrefix = rawPrefix
  }

  grant(grantee: IGrantable, access: Access): void {
    const allow = (action: string, resourceArns: string[]): void => {
      if (resourceArns.length > 0) Grant.addToPrincipal({ grantee, actions: [action], resourceArns })
    }
    const inLake = (keys: readonly string[] = []): string[] => keys.map((key) => this.lake.arnForObjects(key))
    allow('s3:GetObject', inLake(access.read))
    allow('s3:PutObject', inLake(access.write))
    allow('s3:DeleteObject', inLake(access.delete))
    // To a reader that may not list the bucket, S3 reports a missing key as denied.
    if (access.read) allow('s3:ListBucket', [this.lake.bucketArn])
    if (access.raw) {
      allow('s3:ListBucket', [this.raw.bucketArn])
      allow('s3:GetObject', [this.raw.arnForObjects(`${this.#rawPrefix}*`)])
      this.raw.encryptionKey?.grantDecrypt(grantee)
    }
  }

  #bucket(
    id: string,
    {
      versioned,
      noncurrentVersionExpiration,
    }: { versioned: boolean; noncurrentVersionExpiration?: Duration },
  ): Bucket {
    const bucket = new Bucket(this, id, {
      versioned,
      blockPublicAccess: BlockPublicAccess.BLOCK_ALL,
      encryption: BucketEncryption.S3_MANAGED,
      enforceSSL: true,
      removalPolicy: RemovalPolicy.RETAIN,
      lifecycleRules: [
        { abortIncompleteMultipartUploadAfter: Duration.days(7), noncurrentVersionExpiration },
      ],
    })
    acknowledge(bucket, {
      S1: "Access logs would need a third bucket, and would mostly record the pipeline's own requests.",
    })
    return bucket
  }
}
