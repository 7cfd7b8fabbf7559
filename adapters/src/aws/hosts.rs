//! AWS's own host names, for the clients that ignore `AWS_ENDPOINT_URL`.

use hyper::header::AUTHORIZATION;
use hyper::{Request, Uri};
use trapeze_monitor_api::Context;
use trapeze_monitor_api::http::{Host, Hosts, Origin};

use crate::endpoints::PLACEHOLDER;

const DOMAINS: [&str; 3] = [".amazonaws.com", ".amazonaws.com.cn", ".api.aws"];
const JSON_SERVICES: [&str; 3] = ["kinesis", "rekognition", "states"];

/// An `AwsHost` says what one of AWS's host names stands for.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum AwsHost<'a> {
    /// The request's path or headers say all the rest.
    Service,
    Bucket(&'a str),
}

#[derive(PartialEq, Eq)]
enum Signer {
    Nobody,
    /// The request carries the action's dummy credentials, which AWS itself would refuse.
    Placeholder,
    /// The code has credentials of its own.
    OtherInHeader,
    /// Somebody has presigned the URL.
    OtherInUrl,
}

impl<'a> AwsHost<'a> {
    /// Returns the host of a request that the shim should serve as AWS. Any other is for the policy's
    /// `[http]` tables to decide. The choice depends only on the request and the policy.
    pub fn served<B>(cx: &Context, origin: &'a Origin, request: &Request<B>) -> Option<Self> {
        let Host::Name(name) = &origin.host else {
            return None;
        };
        let host = Self::parse(name).filter(|_| origin.authority() == *name)?;
        let is_served = match cx.hosts_listed_for(origin) {
            Some(Hosts::One(_)) => false,
            Some(_) => signer(request) == Signer::Placeholder,
            None => signer(request) != Signer::OtherInUrl,
        };
        is_served.then_some(host)
    }

    /// Moves the bucket from a request's host to its path, where the S3 adapter looks for it.
    pub fn in_path_style<B>(
        &self,
        mut request: Request<B>,
    ) -> Result<Request<B>, hyper::http::Error> {
        if let Self::Bucket(bucket) = self {
            let rest = request.uri().path_and_query().map_or("/", |it| it.as_str());
            *request.uri_mut() = Uri::try_from(format!("/{bucket}{rest}"))?;
        }
        Ok(request)
    }

    /// Reads `[BUCKET.]SERVICE[.dualstack][.REGION].DOMAIN`, and S3's older `s3-REGION`.
    fn parse(name: &'a str) -> Option<Self> {
        let mut rest = DOMAINS.iter().find_map(|it| name.strip_suffix(it))?;
        for is_optional in [is_region, |part: &str| part == "dualstack"] {
            if let Some((before, last)) = rest.rsplit_once('.')
                && is_optional(last)
            {
                rest = before;
            }
        }
        let (bucket, service) = match rest.rsplit_once('.') {
            Some((bucket, service)) => (Some(bucket), service),
            None => (None, rest),
        };
        let service = service.strip_suffix("-fips").unwrap_or(service);
        let is_s3 = matches!(service, "s3" | "s3-accelerate" | "s3-external-1")
            || service.strip_prefix("s3-").is_some_and(is_region);
        match bucket {
            Some(bucket) => is_s3.then_some(Self::Bucket(bucket)),
            None => (is_s3 || JSON_SERVICES.contains(&service)).then_some(Self::Service),
        }
    }
}

/// Says whether a part of a name is like `eu-west-1` or `us-gov-east-1`.
fn is_region(part: &str) -> bool {
    let words = Vec::from_iter(part.split('-'));
    matches!(words[..], [area, _, .., number]
        if (2..=4).contains(&area.len())
            && area.bytes().all(|byte| byte.is_ascii_lowercase())
            && number.parse::<u8>().is_ok())
}

/// Finds whose key a request names, in version 2 or 4 of AWS's signatures.
fn signer<B>(request: &Request<B>) -> Signer {
    let whose = |key: &str, other| match key.split(['/', ':', '%']).next() {
        Some(PLACEHOLDER) => Signer::Placeholder,
        _ => other,
    };
    if let Some(header) = request.headers().get(AUTHORIZATION) {
        let text = header.to_str().unwrap_or_default();
        let key = text.split_once("Credential=").or(text.split_once(' '));
        return whose(key.unwrap_or_default().1, Signer::OtherInHeader);
    }
    let mut options = request.uri().query().unwrap_or_default().split('&');
    let key = options.find_map(|option| {
        (option.strip_prefix("X-Amz-Credential=")).or(option.strip_prefix("AWSAccessKeyId="))
    });
    key.map_or(Signer::Nobody, |key| whose(key, Signer::OtherInUrl))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_form_of_a_served_name_is_read() {
        for service in [
            "s3",
            "s3.eu-west-1",
            "s3-eu-west-1",
            "s3-external-1",
            "s3.dualstack.us-gov-east-1",
            "s3-fips.dualstack.us-east-2",
            "s3-accelerate.dualstack",
        ] {
            let name = format!("{service}.amazonaws.com");
            assert_eq!(AwsHost::parse(&name), Some(AwsHost::Service), "{name}");
            for bucket in ["notes", "a.s3.b", "s3", "eu-west-1"] {
                let name = format!("{bucket}.{name}");
                assert_eq!(AwsHost::parse(&name), Some(AwsHost::Bucket(bucket)));
            }
        }
        for name in [
            "kinesis.cn-north-1.amazonaws.com.cn",
            "states-fips.us-east-1.amazonaws.com",
            "rekognition.eu-west-1.api.aws",
        ] {
            assert_eq!(AwsHost::parse(name), Some(AwsHost::Service), "{name}");
        }
    }

    #[test]
    fn other_names_are_not_served() {
        for name in [
            "sqs.us-east-1.amazonaws.com",
            "s3.execute-api.us-east-1.amazonaws.com",
            "notes.s3-website-us-east-1.amazonaws.com",
            "notes.s3-website.eu-west-1.amazonaws.com",
            "1.s3-control.us-east-1.amazonaws.com",
            "a.kinesis.us-east-1.amazonaws.com",
            "s3.amazonaws.com.example.com",
            "s3.notamazonaws.com",
        ] {
            assert_eq!(AwsHost::parse(name), None, "{name}");
        }
    }
}
